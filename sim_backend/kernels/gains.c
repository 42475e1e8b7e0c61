/* One link's gains. gains.py defines it. */
#include "paths.h"

static Complex summed(int count, const Complex a[count], const Complex b[count]) {
    Complex sum = 0;
    EACH(i, count) sum += a[i] * b[i];
    return sum;
}

/* Through the transmitter's wiring, along each path and through the receiver's wiring. `taps` are the receiver's
 * channels in each state of its switch, and `feeds` the lines in each state of the transmitter's. */
WIDE static void
link_gains(int lines, int channels, int tx_states, int tx_antennas, int taps, int rx_antennas, int moments, int paths,
           int knots, int places, const Complex amplitudes[lines][channels], const double cycles[lines],
           const double baseband_hz[lines], const Complex tx_wiring[tx_states][channels][tx_antennas],
           const Complex rx_wiring[taps][rx_antennas], const Complex statics[moments][lines][rx_antennas][tx_antennas],
           const Complex outwards[paths][knots][tx_antennas], const Complex back[paths][knots][rx_antennas],
           const double length_m[paths][places], Sample steady[moments][taps][tx_states][lines],
           Sample incident[paths][knots][tx_states][lines], Sample received[paths][knots][taps]) {
    NEW(Complex, feed, tx_antennas);
    NEW(Complex, heard, rx_antennas);
    EACH(state, tx_states)
        EACH(line, lines) {
            Complex start = unit_phasor(cycles[line]);
            EACH(p, tx_antennas) {
                feed[p] = 0;
                EACH(c, channels) feed[p] += start * amplitudes[line][c] * tx_wiring[state][c][p];
            }
            EACH(t, moments) {
                EACH(r, rx_antennas) heard[r] = summed(tx_antennas, statics[t][line][r], feed);
                EACH(tap, taps) steady[t][tap][state][line] = summed(rx_antennas, rx_wiring[tap], heard);
            }
            EACH(g, paths) {
                double mean_m = 0;
                EACH(t, places) mean_m += length_m[g][t] / places;
                Complex delay = unit_phasor(-mean_m * baseband_hz[line] / LIGHT_MPS);
                EACH(t, knots) incident[g][t][state][line] = delay * summed(tx_antennas, outwards[g][t], feed);
            }
        }
    EACH(g, paths)
        EACH(t, knots)
            EACH(tap, taps) received[g][t][tap] = summed(rx_antennas, rx_wiring[tap], back[g][t]);
}
KERNEL(link_gains, 10, 12, "DddDDDDDd->FFF",
       "(l,c),(l),(l),(s,c,p),(a,r),(m,l,r,p),(g,k,p),(g,k,r),(g,q)->(m,a,s,l),(g,k,s,l),(g,k,a)");
