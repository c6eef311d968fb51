/* The hashes of tokens, at many points at once. */
#include "binding.h"

#include "../residue.h"

/* One value of `width` bytes for each segment and point, segment by segment. */
static PyObject *evaluate(PyObject *args, size_t width)
{
    const uint8_t *points;
    Py_ssize_t points_length, held = 0;
    PyObject *segments, *values = NULL;
    if (!PyArg_ParseTuple(args, "y#O!", &points, &points_length, &PyList_Type, &segments))
        return NULL;
    size_t count = (size_t)points_length / ELEMENT;
    Py_ssize_t rows = PyList_Size(segments);
    Py_buffer *views = PyMem_Calloc((size_t)rows, sizeof *views);
    if (!views)
        return PyErr_NoMemory();
    while (held < rows &&
           PyObject_GetBuffer(PyList_GetItem(segments, held), &views[held], PyBUF_SIMPLE) == 0)
        held++;
    if (held == rows && (values = zeroed_bytes((size_t)rows * count * width))) {
        uint8_t *out = bytes_of(values);
        Py_BEGIN_ALLOW_THREADS
        for (size_t p = 0; p < count; p++) {
            union {
                powers powers;
                weights weights;
            } table;
            gf point = gf_load(points + p * ELEMENT);
            width == ELEMENT ? powers_init(&table.powers, point) : weights_init(&table.weights, point);
            for (Py_ssize_t r = 0; r < rows; r++) {
                uint8_t *to = out + ((size_t)r * count + p) * width;
                if (width == ELEMENT)
                    gf_store(to, horner(&table.powers, GF_ZERO, views[r].buf, (size_t)views[r].len));
                else
                    residue(&table.weights, views[r].buf, (size_t)views[r].len, to);
            }
        }
        Py_END_ALLOW_THREADS
    }
    while (held--)
        PyBuffer_Release(&views[held]);
    PyMem_Free(views);
    return values;
}

FUNCTION(horners) { return evaluate(args, ELEMENT); }
FUNCTION(residues) { return evaluate(args, 2 * ELEMENT); }

FUNCTION(joins)
{
    const uint8_t *points, *left, *right;
    Py_ssize_t length, left_length, right_length;
    unsigned long long shift;
    if (!PyArg_ParseTuple(args, "y#y#y#K", &points, &length, &left, &left_length, &right,
                          &right_length, &shift))
        return NULL;
    if (length % ELEMENT || left_length != length || right_length != length)
        return PyErr_Format(PyExc_ValueError, "each point needs one element on either side");
    PyObject *joined = zeroed_bytes((size_t)length);
    for (Py_ssize_t at = 0; joined && at < length; at += ELEMENT) {
        gf sum = gf_load(left + at);
        if (sum.lo | sum.hi)
            sum = gf_multiply(sum, gf_power(gf_load(points + at), shift));
        gf_store(bytes_of(joined) + at, gf_add(sum, gf_load(right + at)));
    }
    return joined;
}

PyMethodDef token_methods[] = {METHOD(horners), METHOD(residues), METHOD(joins), {0}};
