#include "clutter.h"

#include "algebra.h"

WIDE void amplitudes_of(const Moving *moving, const Complex template[], Complex amplitudes[]) {
    int slow = moving->slow;
    double whole = energy(slow, template);
    EACH(s, moving->streams) amplitudes[s] = inner(slow, template, moving->residual + (size_t)s * slow) / whole;
    if (!moving->direction) return;
    /* in_phase = Re(a g), so c = in_phase . conj(g) = (a + conj(a) m) energy / 2, with m = sum conj(g)^2 / energy.
     * Near zero Doppler |m| nears 1 and half of a is unseen; the margin keeps that half at zero. */
    Complex seen = 0, mirror = 0;
    EACH(l, slow) {
        seen += 2 * moving->in_phase[l] * conj(template[l]) / whole;
        mirror += conj(template[l] * template[l]) / whole;
    }
    Complex along = (1.01 * seen - mirror * conj(seen)) / (square(1.01) - power(mirror));
    EACH(s, moving->streams) amplitudes[s] += moving->direction[s] * along;
}

WIDE void beamformed(const Moving *moving, Complex beam[], Complex series[]) {
    int streams = moving->streams, slow = moving->slow;
    if (moving->direction) {
        Complex lost = inner(streams, moving->direction, beam);
        EACH(s, streams) beam[s] -= moving->direction[s] * lost;
    }
    double scale = 1 / sqrt(energy(streams, beam) + 1e-60);
    EACH(l, slow) series[l] = 0;
    EACH(s, streams) {
        Complex weight = scale * conj(beam[s]);
        EACH(l, slow) series[l] += weight * moving->residual[(size_t)s * slow + l];
    }
}

WIDE Split split_energy(int count, int slow, const Complex *series, const Complex template[slow]) {
    double whole = energy(slow, template) + 1e-12;
    Split split = {0, 0};
    NEW(Complex, left, slow);
    EACH(s, count) {
        const Complex *one = series + (size_t)s * slow;
        Complex amplitude = inner(slow, template, one) / whole;
        EACH(l, slow) left[l] = one[l] - amplitude * template[l];
        split.explained += power(amplitude) * whole, split.rest += energy(slow, left);
    }
    return split;
}
