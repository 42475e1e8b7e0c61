/* Start-up, the board's id and the watchdog. */
#include <avr/eeprom.h>
#include <avr/interrupt.h>
#include <avr/sleep.h>
#include <avr/wdt.h>

#include "board.h"

#define ID_CELL ((uint8_t *)0)
#define ID_CHECK_CELL ((uint8_t *)1)

/* The Uno's bootloader cannot write the EEPROM, so an image that carries an id stores it itself. */
static uint8_t board_id(void)
{
#ifdef BOARD_ID
    eeprom_update_byte(ID_CELL, BOARD_ID);
    eeprom_update_byte(ID_CHECK_CELL, BOARD_ID ^ 0xFF);
#endif
    uint8_t id = eeprom_read_byte(ID_CELL);
    uint8_t check = eeprom_read_byte(ID_CHECK_CELL) ^ 0xFF;
    return id < 128 && id == check ? id : 0;
}

int main(void)
{
    /* After it has bitten, the watchdog stays on at its shortest period until this flag is cleared. */
    MCUSR = 0;
    wdt_disable();
    wdt_enable(WDTO_250MS);

    commands_start(board_id());
    uart_start();
    servos_start();
    switch_start();
    set_sleep_mode(SLEEP_MODE_IDLE);
    sleep_enable();
    sei();

    for (;;) {
        /* Fed once a frame, so it bites if either this loop or the servo timer stops. */
        if (servos_ramp())
            wdt_reset();
        cli();
        if (uart_waiting()) {
            sei();
            commands_take(uart_read());
        } else {
            sei(); /* takes effect after the next instruction, so no byte can slip in before the sleep */
            sleep_cpu();
        }
    }
}
