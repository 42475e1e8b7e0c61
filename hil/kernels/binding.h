/* A Python module of kernels. */
#pragma once

#include <Python.h>

#include "kernel.h"

PyObject *module_of(PyModuleDef *definition, const Kernel *const kernels[]);

#define DECLARED(name) extern const Kernel name##_kernel;
#define LISTED(name) &name##_kernel,

/* NAMES(X) applies X to the name of each kernel. */
#define MODULE(NAMES)                                                                                                  \
    NAMES(DECLARED)                                                                                                    \
    PyMODINIT_FUNC PyInit__compiled(void) {                                                                            \
        static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_compiled", .m_size = -1};                  \
        return module_of(&definition, (const Kernel *const[]){NAMES(LISTED) NULL});                                    \
    }
