/* Reading files into tags and proofs, with the GIL released. */
#include "../sinks.h"
#include "binding.h"

#define MAX_BLOCKS (1 << 26) /* in one call; keeps every size below far from overflow */

typedef struct {
    reading job;
    size_t blocks;
    uint64_t size;
    uint8_t *room;
    PyObject *held; /* keeps the paths alive */
    PyObject *gaps;
    Py_buffer meter;
} call;

static bool parse_extent(call *c, PyObject *tuple, extent *e)
{
    long long size, offset, length;
    unsigned long long stamp;
    if (!PyArg_ParseTuple(tuple, "yLLLK", &e->path, &size, &offset, &length, &stamp))
        return false;
    if (size < 0 || offset < 0 || length < 0 || length > size - offset ||
        blocks_in((uint64_t)length, c->job.block_size) > MAX_BLOCKS - c->blocks)
        return PyErr_SetString(PyExc_ValueError, "an extent is out of range"), false;
    *e = (extent){e->path, (uint64_t)size, (uint64_t)offset, (uint64_t)length, stamp, 0, 0};
    c->blocks += (size_t)blocks_in(e->length, c->job.block_size);
    c->size += e->length;
    return true;
}

/* From (root, extents, block size, meter). finish() must follow, whatever this returns. */
static bool begin(call *c, PyObject *what)
{
    PyObject *extents;
    if (!PyArg_ParseTuple(what, "iOO&w*", &c->job.root, &extents, to_block_size,
                          &c->job.block_size, &c->meter))
        return false;
    if (c->meter.len != sizeof(meter))
        return PyErr_SetString(PyExc_ValueError, "not a meter"), false;
    c->job.meter = c->meter.buf;
    if (!(c->held = PySequence_Tuple(extents)))
        return false;
    c->job.count = (size_t)PyTuple_Size(c->held);
    if (!(c->job.extents = PyMem_Calloc(c->job.count, sizeof(extent))) || !(c->room = scratch()))
        return PyErr_NoMemory(), false;
    for (size_t i = 0; i < c->job.count; i++)
        if (!parse_extent(c, PyTuple_GetItem(c->held, (Py_ssize_t)i), &c->job.extents[i]))
            return false;
    if (!(c->gaps = zeroed_bytes(c->blocks)))
        return false;
    c->job.gaps = bytes_of(c->gaps);
    return true;
}

/* (value, failures, gaps). Takes over `value`, which is NULL if an exception is set. */
static PyObject *finish(call *c, PyObject *value, bool finished)
{
    PyObject *result = NULL, *failures = value ? PyList_New(0) : NULL;
    for (size_t i = 0; failures && i < c->job.count; i++) {
        const extent *e = &c->job.extents[i];
        if (e->error && !append_new(failures, Py_BuildValue("niK", (Py_ssize_t)i, e->error,
                                                            (unsigned long long)e->found)))
            Py_CLEAR(failures);
    }
    if (failures && finished)
        result = PyTuple_Pack(3, value, failures, c->gaps);
    else if (failures)
        PyErr_SetString(PyExc_InterruptedError, "the read was stopped");
    Py_XDECREF(failures);
    Py_XDECREF(value);
    Py_XDECREF(c->gaps);
    Py_XDECREF(c->held);
    PyMem_Free(c->job.extents);
    PyBuffer_Release(&c->meter);
    return result;
}

FUNCTION(read_tags)
{
    call c = {0};
    PyObject *what, *tags = NULL;
    gf secret;
    bool finished = false;
    if (PyArg_ParseTuple(args, "OO&", &what, to_element, &secret) && begin(&c, what) &&
        (tags = zeroed_bytes(c.blocks * ELEMENT))) {
        uint8_t *to = bytes_of(tags);
        Py_BEGIN_ALLOW_THREADS
        finished = read_tags(&c.job, c.room, secret, to);
        Py_END_ALLOW_THREADS
    }
    return finish(&c, tags, finished);
}

FUNCTION(read_proof)
{
    call c = {0};
    PyObject *what, *sum = NULL;
    gf point;
    unsigned long long before;
    bool finished = false;
    if (PyArg_ParseTuple(args, "OO&K", &what, to_element, &point, &before) && begin(&c, what) &&
        (sum = zeroed_bytes(c.job.block_size))) {
        uint8_t *to = bytes_of(sum);
        Py_BEGIN_ALLOW_THREADS
        finished = read_proof(&c.job, c.room, point, before, to);
        Py_END_ALLOW_THREADS
    }
    return finish(&c, sum, finished);
}

FUNCTION(read_bytes)
{
    call c = {0};
    PyObject *what, *bytes = NULL;
    bool finished = false, any = false;
    if (PyArg_ParseTuple(args, "O", &what) && begin(&c, what) &&
        (bytes = c.size > INT_MAX ? PyErr_NoMemory()
                                  : PyBytes_FromStringAndSize(NULL, (Py_ssize_t)c.size))) {
        uint8_t *to = bytes_of(bytes);
        Py_BEGIN_ALLOW_THREADS
        finished = read_bytes(&c.job, to, &any);
        Py_END_ALLOW_THREADS
        if (!any) {
            Py_DECREF(bytes);
            bytes = zeroed_bytes(0);
        }
    }
    return finish(&c, bytes, finished);
}

PyMethodDef reading_methods[] = {METHOD(read_tags), METHOD(read_proof), METHOD(read_bytes), {0}};
