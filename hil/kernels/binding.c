/* Kernels as numpy's generalised ufuncs. */
#include "binding.h"

#define NPY_NO_DEPRECATED_API NPY_2_0_API_VERSION
#define NPY_TARGET_VERSION NPY_2_0_API_VERSION
#include <fenv.h>
#include <numpy/arrayobject.h>
#include <numpy/ufuncobject.h>

#define MOST_ARRAYS 32
#define MOST_AXES 4

/* It lives as long as the process, as its ufunc does. */
typedef struct {
    const Kernel *kernel;
    PyUFuncObject *ufunc;
    PyUFuncGenericFunction loop;
    void *self;
    char types[MOST_ARRAYS];
    npy_intp item_bytes[MOST_ARRAYS];
} Bound;

/* One argument's core axes, with a contiguous copy if it needs one. */
typedef struct {
    int axes;
    npy_intp shape[MOST_AXES], item_bytes;
    const npy_intp *strides;
    char *copy;
} Core;

static _Thread_local const char *refusal;

void refuse(const char *why) { refusal = why; }

void *allocate(size_t bytes) {
    void *block = calloc(bytes + 1, 1);
    if (!block) Py_FatalError("out of memory");
    return block;
}

static Core core_of(const Bound *bound, int index, const npy_intp *dimensions, const npy_intp *strides) {
    const PyUFuncObject *ufunc = bound->ufunc;
    int first = ufunc->core_offsets[index];
    Core core = {ufunc->core_num_dims[index], {0}, bound->item_bytes[index], strides + ufunc->nargs + first, NULL};
    npy_intp bytes = core.item_bytes;
    bool contiguous = true;
    for (int axis = core.axes - 1; axis >= 0; axis--) {
        core.shape[axis] = dimensions[1 + ufunc->core_dim_ixs[first + axis]];
        contiguous &= core.shape[axis] == 1 || core.strides[axis] == bytes;
        bytes *= core.shape[axis];
    }
    core.copy = contiguous ? NULL : allocate(bytes);
    return core;
}

/* Between an argument and its copy, from `axis` inwards. Returns the place reached in the copy. */
static char *transfer(const Core *core, int axis, char *strided, char *packed, bool inwards) {
    bool whole_row = axis == core->axes - 1 && core->strides[axis] == core->item_bytes;
    if (whole_row || axis == core->axes || axis == MOST_AXES) {
        npy_intp bytes = core->item_bytes * (whole_row ? core->shape[axis] : 1);
        memcpy(inwards ? packed : strided, inwards ? strided : packed, bytes);
        return packed + bytes;
    }
    EACH(i, core->shape[axis]) packed = transfer(core, axis + 1, strided + i * core->strides[axis], packed, inwards);
    return packed;
}

static void loop(char **arguments, const npy_intp *dimensions, const npy_intp *strides, void *self) {
    const Bound *bound = self;
    const PyUFuncObject *ufunc = bound->ufunc;
    int sizes[MOST_ARRAYS], named = 0;
    EACH(i, ufunc->core_num_dim_ix) {
        if (ufunc->core_dim_sizes[i] < 0) sizes[named++] = (int)dimensions[1 + i];
    }
    Core cores[MOST_ARRAYS];
    void *arrays[MOST_ARRAYS];
    EACH(i, ufunc->nargs) cores[i] = core_of(bound, i, dimensions, strides);
    refusal = NULL;
    for (npy_intp call = 0; call < dimensions[0] && !refusal; call++) {
        EACH(i, ufunc->nargs) {
            char *array = arguments[i] + call * strides[i];
            if (cores[i].copy && i < ufunc->nin) transfer(&cores[i], 0, array, cores[i].copy, true);
            arrays[i] = cores[i].copy ? cores[i].copy : array;
        }
        bound->kernel->run(sizes, arrays);
        for (int i = ufunc->nin; i < ufunc->nargs; i++) {
            if (cores[i].copy) transfer(&cores[i], 0, arguments[i] + call * strides[i], cores[i].copy, false);
        }
    }
    EACH(i, ufunc->nargs) free(cores[i].copy);
    feclearexcept(FE_ALL_EXCEPT); /* Kernels use infinity on purpose, and numpy would warn of it. */
    if (refusal) {
        PyGILState_STATE lock = PyGILState_Ensure();
        PyErr_SetString(PyExc_ValueError, refusal);
        PyGILState_Release(lock);
    }
}

static bool fits_its_function(const Kernel *kernel, const PyUFuncObject *ufunc) {
    int named = 0;
    EACH(i, ufunc->core_num_dim_ix) named += ufunc->core_dim_sizes[i] < 0;
    EACH(i, ufunc->nargs) {
        if (ufunc->core_num_dims[i] > MOST_AXES) return false;
    }
    return named == kernel->sizes && ufunc->nargs == kernel->arrays;
}

static PyObject *bind(const Kernel *kernel) {
    Bound *bound = allocate(sizeof *bound);
    *bound = (Bound){.kernel = kernel, .loop = loop, .self = bound};
    int inputs = strcspn(kernel->types, "-"), count = 0;
    for (const char *letter = kernel->types; *letter; letter++) {
        if (strchr("->", *letter)) continue;
        PyArray_Descr *type = PyArray_DescrFromType(*letter == 'q' ? NPY_INT64 : *letter);
        if (!type) return NULL;
        bound->types[count] = type->type_num;
        bound->item_bytes[count++] = PyDataType_ELSIZE(type);
        Py_DECREF(type);
    }
    PyObject *ufunc =
        PyUFunc_FromFuncAndDataAndSignature(&bound->loop, &bound->self, bound->types, 1, inputs, count - inputs,
                                            PyUFunc_None, kernel->name, NULL, 0, kernel->signature);
    bound->ufunc = (PyUFuncObject *)ufunc;
    if (ufunc && !fits_its_function(kernel, bound->ufunc)) {
        Py_DECREF(ufunc);
        return PyErr_Format(PyExc_SystemError, "the signature of %s does not fit its function", kernel->name);
    }
    return ufunc;
}

PyObject *module_of(PyModuleDef *definition, const Kernel *const kernels[]) {
    if (PyArray_ImportNumPyAPI() < 0 || PyUFunc_ImportUFuncAPI() < 0) return NULL;
    PyObject *module = PyModule_Create(definition);
    for (; module && *kernels; kernels++) {
        PyObject *ufunc = bind(*kernels);
        if (PyModule_AddObjectRef(module, (*kernels)->name, ufunc) < 0) Py_CLEAR(module);
        Py_XDECREF(ufunc);
    }
    return module;
}
