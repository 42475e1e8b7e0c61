/* What every kernel is written with. A kernel is a plain function of sizes and then of contiguous arrays: its inputs,
 * and after them its outputs. KERNEL makes it a generalised ufunc, so numpy checks the shapes, converts the types,
 * allocates the outputs and repeats the call along any leading axes. */
#pragma once

#include <complex.h>
#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

typedef double complex Complex;
typedef float complex Sample;

typedef struct {
    const char *name;
    const char *types;     /* numpy's letters: d double, f float, D Complex, F Sample, i int32_t, q int64_t, ? bool */
    const char *signature; /* The sizes are its named dimensions, in the order in which they first appear. */
    int sizes, arrays;
    void (*run)(const int *sizes, void **arrays);
} Kernel;

#define KERNEL(name, sizes, arrays, types, signature)                                                                  \
    static void run_##name(const int *n, void **a) { (void)n, name(SIZES_##sizes ARRAYS_##arrays); }                   \
    const Kernel name##_kernel = {#name, types, signature, sizes, arrays, run_##name}

/* Makes the call raise ValueError. */
void refuse(const char *why);
#define REQUIRE(condition)                                                                                             \
    if (!(condition)) {                                                                                                \
        refuse("a kernel requires " #condition);                                                                       \
        return;                                                                                                        \
    }

/* An array of zeros that lasts to the end of its block: NEW(double, table, rows, [columns]). It is on the heap, since
 * a large bench's would overflow a thread's stack. */
void *allocate(size_t bytes);
static inline void release(void *pointer) { free(*(void **)pointer); }
#define NEW(type, name, count, ...)                                                                                    \
    __attribute__((cleanup(release))) type(*name) __VA_ARGS__ = allocate((size_t)(count) * sizeof(type __VA_ARGS__))

/* The longest vector that a kernel may keep on the stack. */
#define MOST_ON_STACK 1024

/* For a function with long loops: a second copy of it uses wider vectors, where the processor has them. */
#if defined(__x86_64__) && defined(__GLIBC__) && __GNUC__ >= 12
#define WIDE __attribute__((flatten, target_clones("arch=x86-64-v3", "default")))
#elif defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define WIDE __attribute__((flatten, target_clones("avx2", "default")))
#else
#define WIDE
#endif

#define EACH(index, count) for (int index = 0; index < (count); index++)

static inline double square(double x) { return x * x; }
static inline double power(Complex z) { return square(creal(z)) + square(cimag(z)); }
static inline double clip(double x, double least, double most) { return x < least ? least : x > most ? most : x; }
static inline Complex phasor(double angle_rad) { return __builtin_complex(cos(angle_rad), sin(angle_rad)); }

#define SIZES_0
#define SIZES_1 SIZES_0 n[0],
#define SIZES_2 SIZES_1 n[1],
#define SIZES_3 SIZES_2 n[2],
#define SIZES_4 SIZES_3 n[3],
#define SIZES_5 SIZES_4 n[4],
#define SIZES_6 SIZES_5 n[5],
#define SIZES_7 SIZES_6 n[6],
#define SIZES_8 SIZES_7 n[7],
#define SIZES_9 SIZES_8 n[8],
#define SIZES_10 SIZES_9 n[9],
#define SIZES_11 SIZES_10 n[10],
#define ARRAYS_1 a[0]
#define ARRAYS_2 ARRAYS_1, a[1]
#define ARRAYS_3 ARRAYS_2, a[2]
#define ARRAYS_4 ARRAYS_3, a[3]
#define ARRAYS_5 ARRAYS_4, a[4]
#define ARRAYS_6 ARRAYS_5, a[5]
#define ARRAYS_7 ARRAYS_6, a[6]
#define ARRAYS_8 ARRAYS_7, a[7]
#define ARRAYS_9 ARRAYS_8, a[8]
#define ARRAYS_10 ARRAYS_9, a[9]
#define ARRAYS_11 ARRAYS_10, a[10]
#define ARRAYS_12 ARRAYS_11, a[11]
#define ARRAYS_13 ARRAYS_12, a[12]
#define ARRAYS_14 ARRAYS_13, a[13]
#define ARRAYS_15 ARRAYS_14, a[14]
#define ARRAYS_16 ARRAYS_15, a[15]
#define ARRAYS_17 ARRAYS_16, a[16]
#define ARRAYS_18 ARRAYS_17, a[17]
#define ARRAYS_19 ARRAYS_18, a[18]
#define ARRAYS_20 ARRAYS_19, a[19]
#define ARRAYS_21 ARRAYS_20, a[20]
#define ARRAYS_22 ARRAYS_21, a[21]
#define ARRAYS_23 ARRAYS_22, a[22]
#define ARRAYS_24 ARRAYS_23, a[23]
#define ARRAYS_25 ARRAYS_24, a[24]
#define ARRAYS_26 ARRAYS_25, a[25]
#define ARRAYS_27 ARRAYS_26, a[26]
#define ARRAYS_28 ARRAYS_27, a[27]
#define ARRAYS_29 ARRAYS_28, a[28]
#define ARRAYS_30 ARRAYS_29, a[29]
#define ARRAYS_31 ARRAYS_30, a[30]
#define ARRAYS_32 ARRAYS_31, a[31]
