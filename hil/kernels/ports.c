#include "ports.h"

#include "algebra.h"

#define EACH_STREAM(i, j)                                                                                              \
    EACH(i, ends[RX].ports)                                                                                            \
        EACH(j, ends[TX].ports)
#define AT(matrix, i, j) matrix[(i) * ends[TX].ports + (j)]

/* A wired transmitter's tones also turn with the capture's start time, so each capture's direct path sets them. */
void cable_correction(const End ends[2], const Complex statics[], Complex correction[]) {
    const End *rx = &ends[RX], *tx = &ends[TX];
    EACH(j, tx->ports) {
        Complex at_tx = tx->weights[j];
        if (!tx->fixed) {
            Complex heard = 1e-3 * rx->fixed * AT(statics, 0, j);
            EACH(i, rx->ports) heard += conj(rx->direct[i]) * rx->weights[i] * AT(statics, i, j);
            Complex turn = tx->direct[j] * conj(heard);
            if (power(turn) > 0) at_tx *= turn / sqrt(power(turn));
        }
        EACH(i, rx->ports) AT(correction, i, j) = rx->weights[i] * at_tx;
    }
}

Snapshots port_snapshots(const End ends[2], int end, const Complex matrix[], Complex room[]) {
    int ports = ends[end].ports;
    EACH_STREAM(i, j) room[end == RX ? j * ports + i : i * ports + j] = AT(matrix, i, j);
    return (Snapshots){room + ends[end].fixed, ends[1 - end].ports, ports};
}

Snapshots beam_snapshots(const End ends[2], int end, const Complex matrix[], Complex room[2][MOST_PORTS]) {
    EACH(group, 2) {
        const Complex *other = ends[1 - end].groups[group];
        EACH(port, ends[end].ports) room[group][port] = 0;
        EACH_STREAM(i, j) room[group][end == RX ? i : j] += AT(matrix, i, j) * conj(other[end == RX ? j : i]);
    }
    return (Snapshots){room[0] + ends[end].fixed, 2, MOST_PORTS};
}

void block_gains(const End ends[2], const Complex matrix[], Complex gains[2][2]) {
    Complex at_rx[2][MOST_PORTS];
    beam_snapshots(ends, RX, matrix, at_rx);
    EACH(to, 2)
        EACH(from, 2) gains[to][from] = inner(ends[RX].ports, ends[RX].groups[to], at_rx[from]);
}

void block_model(const End ends[2], const Complex gains[2][2], Complex matrix[]) {
    EACH_STREAM(i, j) {
        int to = i < ends[RX].fixed, from = j < ends[TX].fixed;
        AT(matrix, i, j) = ends[RX].groups[to][i] * gains[to][from] * ends[TX].groups[from][j];
    }
}

void block_sizes(const End ends[2], const bool observed[], double sizes[2][2]) {
    EACH(to, 2)
        EACH(from, 2) sizes[to][from] = 0;
    EACH_STREAM(i, j) {
        int to = i < ends[RX].fixed, from = j < ends[TX].fixed;
        sizes[to][from] += AT(observed, i, j) && ends[RX].groups[to][i] != 0 && ends[TX].groups[from][j] != 0;
    }
}
