/* The sums of recovery data, over bytes in memory. */
#include "binding.h"

#include "../mixer.h"

static bool parse_parts(PyObject *list, row_part *parts, size_t n, size_t *total)
{
    for (size_t i = 0; i < n; i++) {
        Py_ssize_t length, row, at;
        if (!PyArg_ParseTuple(PyList_GetItem(list, (Py_ssize_t)i), "nnn", &length, &row, &at))
            return false;
        parts[i] = (row_part){(size_t)length, (size_t)row, (size_t)at};
        *total += parts[i].length;
    }
    return true;
}

FUNCTION(mix)
{
    Py_buffer sums, data;
    PyObject *list;
    Py_ssize_t factors_length, count;
    mixing m;
    if (!PyArg_ParseTuple(args, "w*y*O!y#n", &sums, &data, &PyList_Type, &list, &m.factors,
                          &factors_length, &count))
        return NULL;
    m.count = count > 0 && count <= MAX_SUMS ? (size_t)count : 0;
    m.width = m.count ? (size_t)sums.len / m.count : 0;
    m.rows = m.count ? (size_t)factors_length / ELEMENT / m.count : 0;

    size_t n = (size_t)PyList_Size(list), total = 0;
    row_part *parts = PyMem_Calloc(n, sizeof *parts);
    uint8_t *room = PyMem_Malloc(MAX_MIXED * (m.width <= MAX_BLOCK ? m.width : 0));
    if (!parts || !room) {
        PyErr_NoMemory();
    } else if (parse_parts(list, parts, n, &total)) {
        if (!mixing_is_sound(&m, parts, n) || (data.len && total != (size_t)data.len)) {
            PyErr_SetString(PyExc_ValueError, "the parts do not fit their rows");
        } else if (data.len) {
            Py_BEGIN_ALLOW_THREADS
            mix_parts(&m, parts, n, data.buf, sums.buf, room);
            Py_END_ALLOW_THREADS
        }
    }
    PyMem_Free(parts);
    PyMem_Free(room);
    PyBuffer_Release(&sums);
    PyBuffer_Release(&data);
    if (PyErr_Occurred())
        return NULL;
    Py_RETURN_NONE;
}

PyMethodDef mixing_methods[] = {METHOD(mix), {0}};
