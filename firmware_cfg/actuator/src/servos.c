/* Eight servo outputs from timer 1: channels 0 to 5 on A0 to A5, 6 on D8 and 7 on D9.
 *
 * Each channel has 2.75 ms of a 22 ms frame to itself. The interrupt comes early and waits for the exact count,
 * so other interrupts cannot move an edge.
 */
#include <avr/interrupt.h>
#include <util/atomic.h>

#include "board.h"

#define SLOT_CYCLES 44000u
#define EARLY_CYCLES 192u
#define MIN_PULSE (4u * 400)
#define MAX_PULSE (4u * 2600)

/* A unit of speed is 2.2 quarter microseconds a frame, which is whole in fifths. */
#define FINE 5u
#define FINE_PER_SPEED 11u

static uint16_t position[CHANNELS], target[CHANNELS], step[CHANNELS]; /* in fifths */
static volatile uint16_t width_cycles[CHANNELS];
static volatile bool frame_ended;

void servos_start(void)
{
    DDRC |= 0x3F;
    DDRB |= 0x03;
    TCCR1A = 0;
    OCR1A = SLOT_CYCLES;
    TCCR1B = _BV(CS10);
    TIMSK1 = _BV(OCIE1A);
}

ISR(TIMER1_COMPA_vect)
{
    static uint8_t channel, bit = 1;
    static uint16_t high_cycles; /* of the pulse under way; 0 between pulses */

    uint16_t woken = OCR1A, edge = woken + EARLY_CYCLES;
    uint16_t rising_cycles = high_cycles ? 0 : width_cycles[channel];
    uint8_t levels = rising_cycles ? bit : 0;
    uint8_t port_c = levels & 0x3F, toggle_b = (PORTB & 0x03) ^ levels >> 6;

    while ((int16_t)(TCNT1 - edge) < 0) {
    }
    PORTC = port_c;
    PINB = toggle_b; /* leaves the rest of port B, where the switch has a pin, untouched */

    OCR1A = woken + (rising_cycles ? rising_cycles : SLOT_CYCLES - high_cycles);
    high_cycles = rising_cycles;
    if (!rising_cycles) {
        bit <<= 1;
        if (++channel == CHANNELS) {
            channel = 0;
            bit = 1;
            frame_ended = true;
        }
    }
}

uint16_t servo_pulse(uint8_t channel)
{
    return width_cycles[channel] / 4;
}

/* Moves each pulse one step towards its target, if a frame has ended. Returns whether one has. */
bool servos_ramp(void)
{
    if (!frame_ended)
        return false;
    frame_ended = false;
    for (uint8_t n = 0; n < CHANNELS; n++) {
        uint16_t from = position[n], to = target[n];
        if (from == to)
            continue;
        /* A channel that was off has no position to ramp from. */
        if (from && to && step[n] && (to > from ? to - from : from - to) > step[n])
            to = to > from ? from + step[n] : from - step[n];
        position[n] = to;
        uint16_t cycles = to / FINE * 4;
        ATOMIC_BLOCK(ATOMIC_FORCEON)
        {
            width_cycles[n] = cycles;
        }
    }
    return true;
}

void servo_set_target(uint8_t channel, uint16_t pulse)
{
    if (pulse && pulse < MIN_PULSE)
        pulse = MIN_PULSE;
    target[channel] = FINE * (pulse > MAX_PULSE ? MAX_PULSE : pulse);
}

/* In units of 25 us a second. 0 lifts the limit, as does a step too large to hold. */
void servo_set_speed(uint8_t channel, uint16_t speed)
{
    step[channel] = speed > UINT16_MAX / FINE_PER_SPEED ? 0 : speed * FINE_PER_SPEED;
}

bool servos_moving(void)
{
    for (uint8_t n = 0; n < CHANNELS; n++)
        if (position[n] != target[n])
            return true;
    return false;
}
