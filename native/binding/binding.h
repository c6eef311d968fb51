/* Shared by the files of the Python binding. _native.pyi documents the functions. */
#ifndef HABEAS_BINDING_H
#define HABEAS_BINDING_H

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include <errno.h>
#include <string.h>

#include "../field.h"

/* Converters for the "O&" format: to a gf, and to a size_t. */
int to_element(PyObject *object, void *element);
int to_block_size(PyObject *object, void *size);

PyObject *from_element(gf a);
PyObject *zeroed_bytes(size_t length);
static inline uint8_t *bytes_of(PyObject *bytes) { return (uint8_t *)PyBytes_AsString(bytes); }

/* Append and give up the reference. False if `item` is NULL or memory ran out. */
bool append_new(PyObject *list, PyObject *item);

#define SHORT (32 * 1024) /* bytes that take less time to work on than the GIL to change hands */

#define FUNCTION(name) static PyObject *py_##name(PyObject *Py_UNUSED(module), PyObject *args)
#define METHOD(name) {#name, py_##name, METH_VARARGS, NULL}

extern PyMethodDef arithmetic_methods[], reading_methods[], listing_methods[], writing_methods[],
    token_methods[], mixing_methods[], cell_methods[];

#endif
