/* Field operations on bytes in memory. */
#include "binding.h"

FUNCTION(multiply)
{
    gf a, b;
    if (!PyArg_ParseTuple(args, "O&O&", to_element, &a, to_element, &b))
        return NULL;
    return from_element(gf_multiply(a, b));
}

FUNCTION(power)
{
    gf a;
    PyObject *number;
    if (!PyArg_ParseTuple(args, "O&O", to_element, &a, &number))
        return NULL;
    unsigned long long exponent = PyLong_AsUnsignedLongLong(number);
    return PyErr_Occurred() ? NULL : from_element(gf_power(a, exponent));
}

FUNCTION(horner)
{
    gf point, sum;
    Py_buffer data;
    powers table;
    if (!PyArg_ParseTuple(args, "O&y*", to_element, &point, &data))
        return NULL;
    Py_BEGIN_ALLOW_THREADS
    powers_init(&table, point);
    sum = horner(&table, GF_ZERO, data.buf, (size_t)data.len);
    Py_END_ALLOW_THREADS
    PyBuffer_Release(&data);
    return from_element(sum);
}

FUNCTION(weigh)
{
    gf point, sum = GF_ZERO;
    Py_buffer data;
    if (!PyArg_ParseTuple(args, "O&y*", to_element, &point, &data))
        return NULL;
    Py_BEGIN_ALLOW_THREADS
    for (size_t i = (size_t)data.len / ELEMENT; i--;)
        sum = gf_multiply(gf_add(sum, gf_load((uint8_t *)data.buf + i * ELEMENT)), point);
    Py_END_ALLOW_THREADS
    PyBuffer_Release(&data);
    return from_element(sum);
}

static void tag_blocks(const tagger *t, const uint8_t *data, size_t length, uint8_t *tags)
{
    for (size_t at = 0; at < length; at += t->block_size, tags += ELEMENT) {
        size_t rest = length - at;
        gf_store(tags, tag(t, data + at, rest < t->block_size ? rest : t->block_size));
    }
}

/* Setting one up costs more than tagging a small file, so the last is kept. Needs the GIL. */
static const tagger *shared_tagger(gf secret, size_t block_size)
{
    static tagger last;
    static gf last_secret;
    static const kernel *last_kernel;
    if (last_kernel != active_kernel || last.block_size != block_size ||
        memcmp(&last_secret, &secret, sizeof secret) != 0) {
        tagger_init(&last, secret, block_size);
        last_secret = secret;
        last_kernel = active_kernel;
    }
    return &last;
}

FUNCTION(tags)
{
    gf secret;
    size_t block_size;
    Py_buffer data;
    if (!PyArg_ParseTuple(args, "O&O&y*", to_element, &secret, to_block_size, &block_size, &data))
        return NULL;
    size_t length = (size_t)data.len;
    PyObject *tags = zeroed_bytes((length + block_size - 1) / block_size * ELEMENT);
    if (tags && length <= SHORT) {
        tag_blocks(shared_tagger(secret, block_size), data.buf, length, bytes_of(tags));
    } else if (tags) {
        uint8_t *to = bytes_of(tags);
        tagger own;
        Py_BEGIN_ALLOW_THREADS
        tagger_init(&own, secret, block_size);
        tag_blocks(&own, data.buf, length, to);
        Py_END_ALLOW_THREADS
    }
    PyBuffer_Release(&data);
    return tags;
}

FUNCTION(combine)
{
    PyObject *factor_list, *row_list, *sum = NULL;
    if (!PyArg_ParseTuple(args, "O!O!", &PyList_Type, &factor_list, &PyList_Type, &row_list))
        return NULL;
    size_t count = (size_t)PyList_Size(row_list), held = 0, longest = 0;
    if ((size_t)PyList_Size(factor_list) != count)
        return PyErr_Format(PyExc_ValueError, "each row needs one factor");

    Py_buffer *views = PyMem_Calloc(count, sizeof *views);
    const uint8_t **rows = PyMem_Calloc(count, sizeof *rows);
    size_t *lengths = PyMem_Calloc(count, sizeof *lengths);
    gf *factors = PyMem_Calloc(count, sizeof *factors);
    if (!views || !rows || !lengths || !factors) {
        PyErr_NoMemory();
        goto done;
    }
    for (; held < count; held++) {
        Py_ssize_t i = (Py_ssize_t)held;
        if (!to_element(PyList_GetItem(factor_list, i), &factors[i]) ||
            PyObject_GetBuffer(PyList_GetItem(row_list, i), &views[i], PyBUF_SIMPLE) < 0)
            goto done;
        rows[i] = views[i].buf;
        lengths[i] = (size_t)views[i].len;
        if (lengths[i] > longest)
            longest = lengths[i];
    }
    if ((sum = zeroed_bytes(elements(longest) * ELEMENT))) {
        uint8_t *to = bytes_of(sum);
        Py_BEGIN_ALLOW_THREADS
        combine(to, rows, lengths, factors, count);
        Py_END_ALLOW_THREADS
    }
done:
    while (held--)
        PyBuffer_Release(&views[held]);
    PyMem_Free(views);
    PyMem_Free(rows);
    PyMem_Free(lengths);
    PyMem_Free(factors);
    return sum;
}

PyMethodDef arithmetic_methods[] = {
    METHOD(multiply), METHOD(power), METHOD(horner), METHOD(weigh),
    METHOD(tags),     METHOD(combine), {0},
};
