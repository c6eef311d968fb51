/* Writing, naming and removing files, many to a call, with the GIL released. */
#include "binding.h"

#include "../naming.h"
#include "../writer.h"

FUNCTION(write_parts)
{
    int root, error = 0;
    PyObject *given, *tuples, *result = NULL;
    if (!PyArg_ParseTuple(args, "iO", &root, &given) || !(tuples = PySequence_Tuple(given)))
        return NULL;
    Py_ssize_t count = PyTuple_Size(tuples), parsed = 0, done = 0;
    part *parts = PyMem_Calloc((size_t)count, sizeof *parts);
    Py_buffer *views = PyMem_Calloc((size_t)count, sizeof *views);
    for (; (parts && views) ? parsed < count : !!PyErr_NoMemory(); parsed++) {
        part *p = &parts[parsed];
        long long offset, size, mtime;
        int create;
        if (!PyArg_ParseTuple(PyTuple_GetItem(tuples, parsed), "yLy*LILp", &p->path, &offset,
                              &views[parsed], &size, &p->mode, &mtime, &create))
            break;
        *p = (part){p->path, views[parsed].buf, (size_t)views[parsed].len, offset, size, mtime,
                    p->mode, create};
        if (offset < 0 || size < offset || views[parsed].len > size - offset) {
            PyErr_SetString(PyExc_ValueError, "a part lies outside its file");
            parsed++;
            break;
        }
    }
    if (!PyErr_Occurred()) {
        Py_BEGIN_ALLOW_THREADS
        cursor c = cursor_at(root);
        while (done < count && !(error = write_part(&c, &parts[done])))
            done++;
        cursor_close(&c);
        Py_END_ALLOW_THREADS
        result = Py_BuildValue("ni", done, error);
    }
    while (parsed--)
        PyBuffer_Release(&views[parsed]);
    PyMem_Free(parts);
    PyMem_Free(views);
    Py_DECREF(tuples);
    return result;
}

typedef struct {
    const char *path, *other;
    long long number; /* a size or a flag */
    int result;
} change;

/* `args` are the root and the items: paths, or with `tuples`, the first three fields above. */
static PyObject *change_each(PyObject *args, bool tuples, int (*make)(cursor *, const change *))
{
    int root;
    PyObject *given, *items, *results = NULL;
    if (!PyArg_ParseTuple(args, "iO", &root, &given) || !(items = PySequence_Tuple(given)))
        return NULL;
    Py_ssize_t count = PyTuple_Size(items), parsed = 0;
    change *all = PyMem_Calloc((size_t)count, sizeof *all);
    if (!all)
        return Py_DECREF(items), PyErr_NoMemory();
    for (change *it = all; parsed < count; it++, parsed++) {
        PyObject *item = PyTuple_GetItem(items, parsed);
        if (!(tuples ? PyArg_ParseTuple(item, "yyL", &it->path, &it->other, &it->number)
                     : PyArg_Parse(item, "y", &it->path)))
            break;
    }
    if (parsed == count) {
        Py_BEGIN_ALLOW_THREADS
        cursor c[] = {cursor_at(root), cursor_at(root)};
        for (change *it = all; it < all + count; it++)
            it->result = make(c, it);
        cursor_close(&c[0]);
        cursor_close(&c[1]);
        Py_END_ALLOW_THREADS
        results = PyList_New(0);
    }
    for (Py_ssize_t i = 0; results && i < count; i++)
        if (!append_new(results, PyLong_FromLong(all[i].result)))
            Py_CLEAR(results);
    PyMem_Free(all);
    Py_DECREF(items);
    return results;
}

static int rename_one(cursor *c, const change *it)
{
    return strchr(it->other, '/') ? EINVAL : rename_draft(c, it->path, it->other, it->number);
}

static int link_one(cursor *c, const change *it)
{
    return link_draft(c, it->path, it->other, (uint64_t)it->number);
}

static int set_one_aside(cursor *c, const change *it)
{
    return set_aside(c, it->path, it->other, it->number);
}

static int remove_one(cursor *c, const change *it) { return remove_name(c, it->path); }
static int count_one(cursor *c, const change *it) { return (int)count_names(c, it->path); }

FUNCTION(rename_drafts) { return change_each(args, true, rename_one); }
FUNCTION(link_drafts) { return change_each(args, true, link_one); }
FUNCTION(set_aside) { return change_each(args, true, set_one_aside); }
FUNCTION(remove_names) { return change_each(args, false, remove_one); }
FUNCTION(count_names) { return change_each(args, false, count_one); }

FUNCTION(sync_one)
{
    int fd, error;
    if (!PyArg_ParseTuple(args, "i", &fd))
        return NULL;
    Py_BEGIN_ALLOW_THREADS
    error = sync_one(fd);
    Py_END_ALLOW_THREADS
    return PyLong_FromLong(error);
}

FUNCTION(sync_all)
{
    int fd, error;
    if (!PyArg_ParseTuple(args, "i", &fd))
        return NULL;
    Py_BEGIN_ALLOW_THREADS
    error = sync_all(fd);
    Py_END_ALLOW_THREADS
    return PyLong_FromLong(error);
}

FUNCTION(start_disk)
{
    int fd;
    long long offset, length;
    if (!PyArg_ParseTuple(args, "iLL", &fd, &offset, &length))
        return NULL;
    Py_BEGIN_ALLOW_THREADS
    start_disk(fd, offset, length);
    Py_END_ALLOW_THREADS
    Py_RETURN_NONE;
}

PyMethodDef writing_methods[] = {
    METHOD(write_parts),  METHOD(rename_drafts), METHOD(link_drafts), METHOD(set_aside),
    METHOD(remove_names), METHOD(count_names),   METHOD(start_disk),  METHOD(sync_one),
    METHOD(sync_all),     {0},
};
