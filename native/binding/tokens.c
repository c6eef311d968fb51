/* The hashes of tokens, at many points at once. */
#include "binding.h"

#include "../minting/block_sums.h"
#include "../minting/points.h"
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

FUNCTION(horners_together)
{
    const uint8_t *given;
    Py_ssize_t length;
    Py_buffer data;
    if (!PyArg_ParseTuple(args, "y#y*", &given, &length, &data))
        return NULL;
    size_t count = (size_t)length / ELEMENT;
    PyObject *result = data.len % FOLD_BYTES ? PyErr_Format(PyExc_ValueError, "not whole folds")
                                             : zeroed_bytes(count * ELEMENT);
    uint8_t *out = result ? bytes_of(result) : NULL;
    bool has_memory = true;
    Py_BEGIN_ALLOW_THREADS
    for (size_t first = 0; out && has_memory && first < count; first += FOLD_POINTS) {
        size_t some = count - first < FOLD_POINTS ? count - first : FOLD_POINTS;
        gf points[FOLD_POINTS], values[FOLD_POINTS];
        for (size_t p = 0; p < some; p++)
            points[p] = gf_load(given + (first + p) * ELEMENT);
        has_memory = horner_at_many(points, some, data.buf, (size_t)data.len, values);
        for (size_t p = 0; has_memory && p < some; p++)
            gf_store(out + (first + p) * ELEMENT, values[p]);
    }
    Py_END_ALLOW_THREADS
    PyBuffer_Release(&data);
    if (!has_memory)
        return Py_DECREF(result), PyErr_NoMemory();
    return result;
}

FUNCTION(horners) { return evaluate(args, ELEMENT); }
FUNCTION(residues) { return evaluate(args, 2 * ELEMENT); }

FUNCTION(block_sums)
{
    const uint8_t *secrets;
    Py_ssize_t length, strong_size;
    Py_buffer data;
    if (!PyArg_ParseTuple(args, "y#y*n", &secrets, &length, &data, &strong_size))
        return NULL;
    size_t count = (size_t)length / ELEMENT;
    PyObject *values = strong_size < 0 || strong_size > ELEMENT - WEAK_SIZE
                           ? PyErr_Format(PyExc_ValueError, "the sums do not fit an element")
                           : zeroed_bytes(count * ELEMENT);
    if (values) {
        uint8_t *out = bytes_of(values);
        Py_BEGIN_ALLOW_THREADS
        block_sums(secrets, count, data.buf, (size_t)data.len, (size_t)strong_size, out);
        Py_END_ALLOW_THREADS
    }
    PyBuffer_Release(&data);
    return values;
}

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

PyMethodDef token_methods[] = {
    METHOD(horners), METHOD(horners_together), METHOD(residues),
    METHOD(block_sums), METHOD(joins), {0},
};
