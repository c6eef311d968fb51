/* The whole numbers of public receipts, over bytes in memory. */
#include "binding.h"

#include "../cells.h"

/* False unless the lengths add up to the data, and their blocks to the weights. */
static bool parse_lengths(PyObject *list, size_t *lengths, size_t count, size_t block_size,
                          size_t size, size_t weights)
{
    for (size_t i = 0; i < count; i++) {
        lengths[i] = PyLong_AsSize_t(PyList_GetItem(list, (Py_ssize_t)i));
        if (PyErr_Occurred() || lengths[i] > size)
            return false;
        size_t blocks = (lengths[i] + block_size - 1) / block_size;
        if (blocks > weights)
            return false;
        size -= lengths[i];
        weights -= blocks;
    }
    return !size && !weights;
}

FUNCTION(add_weighed)
{
    Py_buffer sums, data;
    PyObject *list;
    const uint8_t *weight;
    Py_ssize_t weights_length;
    size_t block_size;
    if (!PyArg_ParseTuple(args, "w*y*O!y#O&", &sums, &data, &PyList_Type, &list, &weight,
                          &weights_length, to_block_size, &block_size))
        return NULL;
    size_t count = (size_t)PyList_Size(list), *lengths = PyMem_Calloc(count, sizeof *lengths);
    if (!lengths) {
        PyErr_NoMemory();
    } else if ((size_t)sums.len != cells_in(block_size) * WEIGHED ||
               !parse_lengths(list, lengths, count, block_size, (size_t)data.len,
                              (size_t)weights_length / WEIGHT)) {
        PyErr_SetString(PyExc_ValueError, "the sums, the data and the weights do not fit");
    } else {
        const uint8_t *block = data.buf;
        Py_BEGIN_ALLOW_THREADS
        for (size_t i = 0; i < count; i++) {
            for (size_t left = lengths[i]; left; weight += WEIGHT) {
                size_t length = left < block_size ? left : block_size;
                add_weighed(sums.buf, block, length, weight);
                block += length;
                left -= length;
            }
        }
        Py_END_ALLOW_THREADS
    }
    PyMem_Free(lengths);
    PyBuffer_Release(&sums);
    PyBuffer_Release(&data);
    if (PyErr_Occurred())
        return NULL;
    Py_RETURN_NONE;
}

FUNCTION(weigh_by_scalars)
{
    const uint8_t *scalars;
    Py_ssize_t length;
    Py_buffer block;
    uint8_t sums[SCALAR_WORDS][WEIGHED];
    if (!PyArg_ParseTuple(args, "y#y*", &scalars, &length, &block))
        return NULL;
    bool fits = block.len <= MAX_BLOCK && cells_in((size_t)block.len) <= (size_t)length / SCALAR;
    if (fits && block.len <= SHORT) {
        weigh_by_scalars(scalars, block.buf, (size_t)block.len, sums);
    } else if (fits) {
        Py_BEGIN_ALLOW_THREADS
        weigh_by_scalars(scalars, block.buf, (size_t)block.len, sums);
        Py_END_ALLOW_THREADS
    }
    PyBuffer_Release(&block);
    return fits ? PyBytes_FromStringAndSize((const char *)sums, sizeof sums)
                : PyErr_Format(PyExc_ValueError, "each cell needs a scalar");
}

PyMethodDef cell_methods[] = {METHOD(add_weighed), METHOD(weigh_by_scalars), {0}};
