/* The module itself, and conversions. */
#include "binding.h"

#ifdef __GLIBC__
#include <malloc.h>
#endif

#include "../minting/points.h"
#include "../reader.h"

int to_element(PyObject *object, void *element)
{
    char *bytes;
    Py_ssize_t length;
    if (PyBytes_AsStringAndSize(object, &bytes, &length) < 0)
        return 0;
    if (length != ELEMENT)
        return PyErr_SetString(PyExc_ValueError, "an element is 16 bytes"), 0;
    *(gf *)element = gf_load((const uint8_t *)bytes);
    return 1;
}

int to_block_size(PyObject *object, void *size)
{
    size_t value = PyLong_AsSize_t(object);
    if (PyErr_Occurred())
        return 0;
    if (value == 0 || value > MAX_BLOCK || value % ELEMENT)
        return PyErr_SetString(PyExc_ValueError, "not a block size"), 0;
    *(size_t *)size = value;
    return 1;
}

PyObject *from_element(gf a)
{
    uint8_t bytes[ELEMENT];
    gf_store(bytes, a);
    return PyBytes_FromStringAndSize((const char *)bytes, ELEMENT);
}

PyObject *zeroed_bytes(size_t length)
{
    PyObject *bytes = PyBytes_FromStringAndSize(NULL, (Py_ssize_t)length);
    if (bytes)
        memset(bytes_of(bytes), 0, length);
    return bytes;
}

bool append_new(PyObject *list, PyObject *item)
{
    bool done = item && PyList_Append(list, item) == 0;
    Py_XDECREF(item);
    return done;
}

FUNCTION(kernels)
{
    (void)args;
    PyObject *names = PyList_New(0);
    for (const kernel *const *k = kernels; names && *k; k++)
        if ((*k)->usable() && !append_new(names, PyUnicode_FromString((*k)->name)))
            Py_CLEAR(names);
    return names;
}

FUNCTION(select)
{
    const char *name;
    return PyArg_ParseTuple(args, "s", &name) ? PyBool_FromLong(select_kernel(name)) : NULL;
}

FUNCTION(keep_heap)
{
    (void)args;
#ifdef __GLIBC__
    mallopt(M_MMAP_THRESHOLD, 16 << 20);
    mallopt(M_TRIM_THRESHOLD, 32 << 20);
#endif
    Py_RETURN_NONE;
}

static PyMethodDef methods[] = {METHOD(kernels), METHOD(select), METHOD(keep_heap), {0}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_native", .m_methods = methods};

PyMODINIT_FUNC PyInit__native(void)
{
    PyObject *module = PyModule_Create(&definition);
    if (module && (PyModule_AddFunctions(module, arithmetic_methods) < 0 ||
                   PyModule_AddFunctions(module, reading_methods) < 0 ||
                   PyModule_AddFunctions(module, listing_methods) < 0 ||
                   PyModule_AddFunctions(module, writing_methods) < 0 ||
                   PyModule_AddFunctions(module, token_methods) < 0 ||
                   PyModule_AddFunctions(module, mixing_methods) < 0 ||
                   PyModule_AddFunctions(module, cell_methods) < 0 ||
                   PyModule_AddIntMacro(module, FOLD_BYTES) < 0 ||
                   PyModule_AddIntMacro(module, NOT_A_FILE) < 0 ||
                   PyModule_AddIntMacro(module, RESIZED) < 0 ||
                   PyModule_AddIntMacro(module, CHANGED) < 0))
        Py_CLEAR(module);
    return module;
}
