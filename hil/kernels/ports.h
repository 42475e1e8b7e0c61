/* The amplitudes between a link's ports, and the two arrays' view of them. See hil/sensing/series.py.
 *
 * They form up to four blocks, each with a complex gain of its own: from the transmitter's array or fixed antenna, to
 * the receiver's array or fixed antenna. */
#pragma once

#include "bearing.h"

#define MOST_PORTS 65

enum { RX, TX };
enum { ARRAY, FIXED };

typedef struct {
    Array array;
    int ports, fixed;              /* A switched array has one fixed port, which comes first. */
    Complex weights[MOST_PORTS];   /* They undo the cables. */
    Complex direct[MOST_PORTS];    /* The direct path. */
    Complex groups[2][MOST_PORTS]; /* The array's steering vector, and the fixed antenna's. */
} End;

/* Matrices are (Rx ports, Tx ports). */

/* Unit phasors that undo the cables. */
void cable_correction(const End ends[2], const Complex statics[], Complex correction[]);

/* One end's ports, for each port of the other. `room` is as large as the matrix. */
Snapshots port_snapshots(const End ends[2], int end, const Complex matrix[], Complex room[]);

/* One end's ports, with the other end beamformed by each of its groups. */
Snapshots beam_snapshots(const End ends[2], int end, const Complex matrix[], Complex room[2][MOST_PORTS]);

void block_gains(const End ends[2], const Complex matrix[], Complex gains[2][2]);

/* The matrix that has these gains and nothing else. */
void block_model(const End ends[2], const Complex gains[2][2], Complex matrix[]);

/* How many observed streams each block has. */
void block_sizes(const End ends[2], const bool observed[], double sizes[2][2]);
