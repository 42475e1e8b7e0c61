/* Steps the RF switch: the marker, then each element. D3, D5 and D6 carry the element's number, lowest bit
 * first. During the marker they are low and D11 is high.
 *
 * These are the compare outputs of timers 0 and 2, which run in step, so the hardware makes every edge.
 * The interrupt has a whole slot in which to say what the next match does to each pin.
 */
#include <avr/interrupt.h>

#include "board.h"

#if SWITCH_ELEMENTS

#define MARKER 8

/* A match clears an output whose COMx1 bit is set, or sets it if COMx0 is set too. WGMx1 restarts the count. */
#define TIMER0_MODE(code) \
    (_BV(COM0A1) | _BV(COM0B1) | _BV(WGM01) | ((code) & 2 ? _BV(COM0B0) : 0) | ((code) & 4 ? _BV(COM0A0) : 0))
#define TIMER2_MODE(code) \
    (_BV(COM2A1) | _BV(COM2B1) | _BV(WGM21) | ((code) & 1 ? _BV(COM2B0) : 0) | ((code) & 8 ? _BV(COM2A0) : 0))

#define TIMER0_CLOCK (SWITCH_SHIFT == 3 ? 2 : SWITCH_SHIFT == 6 ? 3 : SWITCH_SHIFT == 8 ? 4 : 5)
#define TIMER2_CLOCK (SWITCH_SHIFT == 3 ? 2 : SWITCH_SHIFT == 6 ? 4 : SWITCH_SHIFT == 8 ? 6 : 7)

void switch_start(void)
{
    GTCCR = _BV(TSM) | _BV(PSRASY) | _BV(PSRSYNC); /* holds both prescalers, to release them together */
    TCCR0A = TIMER0_MODE(MARKER);
    TCCR2A = TIMER2_MODE(MARKER);
    OCR0A = OCR0B = OCR2A = OCR2B = SWITCH_TICKS - 1;
    TCNT0 = TCNT2 = 0;
    DDRD |= _BV(PD3) | _BV(PD5) | _BV(PD6);
    DDRB |= _BV(PB3);
    TIMSK2 = _BV(OCIE2A);
    __asm__ volatile("out %0, %1\n\tsts %2, %3" /* back to back, for simulators that ignore GTCCR */
                     :
                     : "I"(_SFR_IO_ADDR(TCCR0B)), "r"((uint8_t)TIMER0_CLOCK), "n"(_SFR_MEM_ADDR(TCCR2B)),
                       "r"((uint8_t)TIMER2_CLOCK));
    GTCCR = 0;
}

ISR(TIMER2_COMPA_vect)
{
    static uint8_t code = MARKER;
    code = code == MARKER ? 0 : code == SWITCH_ELEMENTS - 1 ? MARKER : code + 1;
    TCCR0A = TIMER0_MODE(code);
    TCCR2A = TIMER2_MODE(code);
}

#else

void switch_start(void)
{
}

#endif
