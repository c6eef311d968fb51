/* Folders and file attributes, many to a call, with the GIL released. */
#include "binding.h"

#include <dirent.h>
#include <fcntl.h>
#include <unistd.h>

#include "../beneath.h"

#define BATCH 32768 /* bytes of names gathered between two holds of the GIL */

FUNCTION(open_folder)
{
    int root, fd;
    const char *path, *name;
    if (!PyArg_ParseTuple(args, "iy", &root, &path))
        return NULL;
    Py_BEGIN_ALLOW_THREADS
    cursor c = cursor_at(root);
    if ((fd = cursor_seek(&c, path, &name)) >= 0)
        fd = open_in(fd, name, O_RDONLY | O_DIRECTORY, 0);
    cursor_close(&c);
    Py_END_ALLOW_THREADS
    return fd < 0 ? PyErr_SetFromErrno(PyExc_OSError) : PyLong_FromLong(fd);
}

FUNCTION(open_in)
{
    int folder, flags, fd;
    const char *name;
    if (!PyArg_ParseTuple(args, "iyi", &folder, &name, &flags))
        return NULL;
    Py_BEGIN_ALLOW_THREADS
    fd = open_in(folder, name, flags, 0);
    Py_END_ALLOW_THREADS
    return fd < 0 ? PyErr_SetFromErrno(PyExc_OSError) : PyLong_FromLong(fd);
}

/* Fill `batch` with records of a type byte and a C string. Returns its length, or -1. */
static ssize_t gather(DIR *folder, char *batch)
{
    size_t used = 0;
    while (used < BATCH) {
        errno = 0;
        const struct dirent *item = readdir(folder);
        if (!item)
            return errno ? -1 : (ssize_t)used;
        size_t length = strlen(item->d_name);
        if (length >= BATCH - 2)
            return errno = ENAMETOOLONG, -1;
        if (strcmp(item->d_name, ".") == 0 || strcmp(item->d_name, "..") == 0)
            continue;
        batch[used] = (char)type_of(folder, item);
        memcpy(batch + used + 1, item->d_name, length + 1);
        used += length + 2;
    }
    return (ssize_t)used;
}

static bool append_record(const char *record, const char *prefix, size_t prefix_length,
                          PyObject *paths, PyObject *unusual)
{
    size_t length = strlen(record + 1);
    bool is_folder = *record == DT_DIR;
    PyObject *path = zeroed_bytes(prefix_length + length + is_folder);
    if (!path)
        return false;
    memcpy(bytes_of(path), prefix, prefix_length);
    memcpy(bytes_of(path) + prefix_length, record + 1, length);
    if (is_folder)
        bytes_of(path)[prefix_length + length] = '/';
    bool noted = is_folder || *record == DT_REG || PyList_Append(unusual, path) == 0;
    return append_new(paths, path) && noted;
}

FUNCTION(list_folder)
{
    int fd;
    const char *prefix;
    Py_ssize_t prefix_length;
    if (!PyArg_ParseTuple(args, "iy#", &fd, &prefix, &prefix_length))
        return NULL;
    DIR *folder = fdopendir(fd);
    if (!folder) {
        PyErr_SetFromErrno(PyExc_OSError);
        return close(fd), NULL;
    }
    PyObject *paths = PyList_New(0), *unusual = PyList_New(0), *result = NULL;
    char *batch = PyMem_Malloc(2 * BATCH);
    bool going = paths && unusual && (batch || PyErr_NoMemory());
    while (going) {
        ssize_t used;
        Py_BEGIN_ALLOW_THREADS
        used = gather(folder, batch);
        Py_END_ALLOW_THREADS
        if (used < 0)
            PyErr_SetFromErrno(PyExc_OSError);
        if (used == 0)
            result = PyTuple_Pack(2, paths, unusual);
        going = used > 0;
        for (char *at = batch; going && at < batch + used; at += strlen(at + 1) + 2)
            going = append_record(at, prefix, (size_t)prefix_length, paths, unusual);
    }
    PyMem_Free(batch);
    Py_XDECREF(paths);
    Py_XDECREF(unusual);
    closedir(folder);
    return result;
}

typedef struct {
    const char *path;
    int error;
    struct stat st;
} attributes;

static PyObject *from_attributes(const attributes *a, PyObject *entry_type, PyObject *path)
{
    if (a->error)
        return PyLong_FromLong(a->error);
    bool is_file = S_ISREG(a->st.st_mode);
    return PyObject_CallFunction(entry_type, "OILLK", path, (unsigned)a->st.st_mode,
                                 is_file ? (long long)a->st.st_size : 0LL,
                                 (long long)modified_ns(&a->st),
                                 is_file ? (unsigned long long)stamp_of(&a->st) : 0ULL);
}

FUNCTION(examine)
{
    int root;
    int64_t wait = 0;
    PyObject *given, *entry_type, *paths, *found = NULL, *links = NULL;
    if (!PyArg_ParseTuple(args, "iOO", &root, &given, &entry_type) ||
        !(paths = PySequence_Tuple(given)))
        return NULL;
    Py_ssize_t count = PyTuple_Size(paths), parsed = 0;
    attributes *all = PyMem_Calloc((size_t)count, sizeof *all);
    if (!all)
        return Py_DECREF(paths), PyErr_NoMemory();
    while (parsed < count && PyArg_Parse(PyTuple_GetItem(paths, parsed), "y", &all[parsed].path))
        parsed++;
    if (parsed == count) {
        Py_BEGIN_ALLOW_THREADS
        cursor c = cursor_at(root);
        for (attributes *a = all; a < all + count; a++) {
            const char *name;
            int folder = cursor_seek(&c, a->path, &name);
            /* fstat, as "." cannot be looked up in a folder without search permission. */
            if (folder < 0 || (strcmp(name, ".") == 0
                                   ? fstat(folder, &a->st)
                                   : fstatat(folder, name, &a->st, AT_SYMLINK_NOFOLLOW)) < 0)
                a->error = errno;
        }
        cursor_close(&c);
        int64_t now = now_ns();
        for (attributes *a = all; a < all + count; a++)
            if (!a->error && time_to_settle(&a->st, now) > wait)
                wait = time_to_settle(&a->st, now);
        Py_END_ALLOW_THREADS
        found = PyList_New(0);
        links = PyList_New(0);
    }
    bool going = found && links;
    for (Py_ssize_t i = 0; going && i < count; i++) {
        going = append_new(found, from_attributes(&all[i], entry_type, PyTuple_GetItem(paths, i)));
        if (going && !all[i].error && S_ISLNK(all[i].st.st_mode))
            going = append_new(links, PyLong_FromSsize_t(i));
    }
    PyObject *results = going ? Py_BuildValue("OOd", found, links, (double)wait / 1e9) : NULL;
    Py_XDECREF(found);
    Py_XDECREF(links);
    PyMem_Free(all);
    Py_DECREF(paths);
    return results;
}

PyMethodDef listing_methods[] = {
    METHOD(open_folder), METHOD(open_in), METHOD(list_folder), METHOD(examine), {0},
};
