/* Actuator firmware for an ATmega328P at 16 MHz (Arduino Uno or Nano). `hil firmware build` defines:
 *   SWITCH_ELEMENTS  0 to 8; 0 leaves the switch's pins alone
 *   SWITCH_SHIFT     3, 6, 8 or 10: a tick of the switch's timers is 2^SWITCH_SHIFT cycles
 *   SWITCH_TICKS     ticks in a slot, up to 256
 *   BOARD_ID         optional; without it the board keeps the id in its EEPROM
 */
#ifndef BOARD_H
#define BOARD_H

#include <stdbool.h>
#include <stdint.h>

#define VERSION 1
#define CHANNELS 8

enum {
    ERROR_FRAMING = 1 << 0,
    ERROR_OVERRUN = 1 << 1,
    ERROR_BUFFER_FULL = 1 << 2,
    ERROR_CRC = 1 << 3,
    ERROR_MALFORMED = 1 << 4,
    ERROR_RESTARTED = 1 << 13,
};

/* servos.c. Pulses are in quarter microseconds, and 0 is none. */
void servos_start(void);
bool servos_ramp(void);
void servo_set_target(uint8_t channel, uint16_t pulse);
void servo_set_speed(uint8_t channel, uint16_t speed);
uint16_t servo_pulse(uint8_t channel);
bool servos_moving(void);

/* switch.c */
void switch_start(void);

/* uart.c */
void uart_start(void);
bool uart_waiting(void);
uint8_t uart_read(void);
uint8_t uart_take_errors(void);
void uart_write(uint8_t byte);

/* commands.c */
void commands_start(uint8_t board_id);
void commands_take(uint8_t byte);

#endif
