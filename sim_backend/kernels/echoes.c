/* The echoes of a body's segments. echoes.py defines it, with reflection.py and the body's `specular`. */
#include "paths.h"

#define FORWARD 0.2

typedef struct {
    double x, y, z;
} Point;

static inline Point point(const double at[3]) { return (Point){at[0], at[1], at[2]}; }
static inline double dot(Point a, Point b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
static inline Point times(double scale, Point a) { return (Point){scale * a.x, scale * a.y, scale * a.z}; }
static inline Point plus(Point a, double scale, Point b) {
    return (Point){a.x + scale * b.x, a.y + scale * b.y, a.z + scale * b.z};
}
static inline double distance(Point a) { return at_least(sqrt(dot(a, a)), NEAREST_M); }
static inline Point unit(Point a) { return times(1 / distance(a), a); }
static inline Point mirrored(Point a, Point normal, double offset) {
    return plus(a, -2 * (dot(normal, a) - offset), normal);
}

/* exp(-x) for x >= 0, as the 64th power of a short series, which vectorises. */
static inline double decay(double x) {
    double y = (x < 32 ? x : 32) / 64, e = 1 - y * (1 - y * (1. / 2 - y * (1. / 6 - y * (1. / 24 - y * (1. / 120)))));
    return square(square(square(square(square(square(e))))));
}

/* (a - r) / (a + r). Complex numbers are kept as two parts here, since the compiler vectorises only those. */
typedef struct {
    double re, im;
} Parts;

static inline Parts contrast(Parts a, Parts r) {
    double scale = 1 / (square(a.re + r.re) + square(a.im + r.im));
    return (Parts){(square(a.re) + square(a.im) - square(r.re) - square(r.im)) * scale,
                   2 * (a.im * r.re - a.re * r.im) * scale};
}

/* The permittivity's real part is 1 or more, so the root's argument lies in the right half of the plane. */
static inline Parts reflection(Point normal, Parts relative, Point direction) {
    double cosine = at_least(fabs(dot(normal, direction)), 1e-9), across = square(cosine), upward = square(direction.z);
    double real = relative.re - 1 + across, root = sqrt((sqrt(square(real) + square(relative.im)) + real) / 2);
    Parts r = {root, relative.im / (2 * root)};
    Parts te = contrast((Parts){cosine, 0}, r), tm = contrast((Parts){relative.re * cosine, relative.im * cosine}, r);
    double along = at_least(1 - across - upward, 0) + 1e-12, share = along / (along + across * upward);
    double of_te = normal.z != 0 ? 0 : share, of_tm = normal.z != 0 ? 1 : share - 1;
    return (Parts){of_te * te.re + of_tm * tm.re, of_te * te.im + of_tm * tm.im};
}

WIDE static void trace_echoes(int moments, int parts, int routes, const double centre_m[moments][parts][3],
                              const double focus_m[moments][parts][3], const double radius_m[parts],
                              const double tx_m[3], const double rx_m[3], const double planes[routes][4],
                              const bool on_way_back[routes], const Complex relative[routes],
                              const double fixed[routes], double tx_sees_m[moments][routes][parts][3],
                              double rx_sees_m[moments][routes][parts][3], double amplitude[moments][routes][parts][2],
                              double length_m[moments][routes][parts]) {
    EACH(w, routes) {
        const Point normal = point(planes[w]), none = {0, 0, 0}, tx = point(tx_m), rx = point(rx_m);
        const double offset = planes[w][3], back = on_way_back[w];
        const Point tx_normal = back ? none : normal, rx_normal = back ? normal : none;
        const Point tx_image = mirrored(tx, tx_normal, offset), rx_image = mirrored(rx, rx_normal, offset);
        const Parts material = {creal(relative[w]), cimag(relative[w])};
        const double constant = dot(normal, normal) ? -fixed[w] : 1, varying = !constant;
        EACH(t, moments) {
#pragma omp simd
            EACH(s, parts) {
                const Point centre = point(centre_m[t][s]), focus = point(focus_m[t][s]);
                const Point to_tx = unit(plus(tx_image, -1, centre)), to_rx = unit(plus(rx_image, -1, centre));
                const Parts bounce = reflection(normal, material, plus(times(back, to_rx), 1 - back, to_tx));
                const Point bisector = plus(to_tx, 1, to_rx);
                const double squared = dot(bisector, bisector) + 1e-12, minor = square(radius_m[s]);
                const Point facing = times(1 / sqrt(squared), bisector);
                const double along = dot(focus, facing), inverse = 1 / sqrt(minor + square(along) + 1e-300);
                const Point glint = plus(centre, inverse, plus(times(minor, facing), along, focus));
                const double root = sqrt(M_PI * (minor + dot(focus, focus))) * minor * square(inverse) *
                                    (1 - decay(squared / square(FORWARD)));
                const Point out = mirrored(glint, tx_normal, offset), in = mirrored(glint, rx_normal, offset);
                const double out_m = distance(plus(out, -1, tx)), back_m = distance(plus(in, -1, rx));
                const double size = (minor != 0 ? root : 1) / (out_m * back_m);
                tx_sees_m[t][w][s][0] = out.x, tx_sees_m[t][w][s][1] = out.y, tx_sees_m[t][w][s][2] = out.z;
                rx_sees_m[t][w][s][0] = in.x, rx_sees_m[t][w][s][1] = in.y, rx_sees_m[t][w][s][2] = in.z;
                amplitude[t][w][s][0] = size * (constant + varying * bounce.re);
                amplitude[t][w][s][1] = size * varying * bounce.im;
                length_m[t][w][s] = out_m + back_m;
            }
        }
    }
}
KERNEL(trace_echoes, 3, 13, "dddddd?Dd->ddDd",
       "(t,s,3),(t,s,3),(s),(3),(3),(w,4),(w),(w),(w)->(t,w,s,3),(t,w,s,3),(t,w,s),(t,w,s)");
