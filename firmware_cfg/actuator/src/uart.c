/* 115200 baud, 8N1. Receiving is buffered; sending waits, as replies are short. */
#include <avr/interrupt.h>
#include <util/atomic.h>

#include "board.h"

static volatile uint8_t ring[256], head, tail, errors;

void uart_start(void)
{
    UCSR0A = _BV(U2X0);
    UBRR0 = 16;
    UCSR0C = _BV(UCSZ01) | _BV(UCSZ00);
    UCSR0B = _BV(RXCIE0) | _BV(RXEN0) | _BV(TXEN0);
}

ISR(USART_RX_vect)
{
    uint8_t flags = UCSR0A, byte = UDR0, next = head + 1;
    if (flags & _BV(DOR0))
        errors |= ERROR_OVERRUN;
    if (flags & _BV(FE0)) {
        errors |= ERROR_FRAMING;
    } else if (next == tail) {
        errors |= ERROR_BUFFER_FULL;
    } else {
        ring[head] = byte;
        head = next;
    }
}

bool uart_waiting(void)
{
    return head != tail;
}

uint8_t uart_read(void)
{
    uint8_t byte = ring[tail];
    tail++;
    return byte;
}

uint8_t uart_take_errors(void)
{
    uint8_t taken;
    ATOMIC_BLOCK(ATOMIC_FORCEON)
    {
        taken = errors;
        errors = 0;
    }
    return taken;
}

void uart_write(uint8_t byte)
{
    loop_until_bit_is_set(UCSR0A, UDRE0);
    UDR0 = byte;
}
