/* The Maestro's commands, compact or addressed and always with a CRC, and a status command of our own.
 *
 * A bad packet sets an error bit and changes nothing else. After a restart no target is taken until the host has
 * read the errors, so a host that has missed the restart cannot move anything.
 */
#include "board.h"

enum {
    SET_TARGET = 0x84,
    SET_SPEED = 0x87,
    SET_ACCELERATION = 0x89, /* accepted, to no effect */
    GET_POSITION = 0x90,
    GET_MOVING = 0x93,
    SET_TARGETS = 0x9F,
    GET_ERRORS = 0xA1,
    GO_HOME = 0xA2,
    ADDRESSED = 0xAA,
    GET_STATUS = 0xB0,
};

#define ANY_BOARD 127
#define UNKNOWN 0xFF

static uint8_t id, packet[3 + 2 + 2 * CHANNELS + 1], length, packet_crc, reply_crc;
static uint16_t errors = ERROR_RESTARTED;

void commands_start(uint8_t board_id)
{
    id = board_id;
}

static uint8_t crc_add(uint8_t crc, uint8_t byte)
{
    crc ^= byte;
    for (uint8_t bit = 0; bit < 8; bit++)
        crc = (crc & 1 ? crc ^ 0x91 : crc) >> 1;
    return crc;
}

static void fail(uint16_t error)
{
    errors |= error;
    length = 0;
}

static void reply_word(uint16_t word)
{
    uart_write(word);
    uart_write(word >> 8);
}

static void status_byte(uint8_t byte)
{
    reply_crc = crc_add(reply_crc, byte);
    uart_write(byte);
}

static void status_value(uint16_t value)
{
    status_byte(value & 0x7F);
    status_byte(value >> 7);
}

static void reply_status(uint8_t tag)
{
    reply_crc = 0;
    status_byte(GET_STATUS);
    status_byte(tag);
    status_byte(VERSION);
    status_byte(id);
    status_byte(SWITCH_ELEMENTS);
    status_byte(SWITCH_SHIFT);
    status_value(SWITCH_TICKS);
    status_value(errors);
    for (uint8_t n = 0; n < CHANNELS; n++)
        status_value(servo_pulse(n));
    uart_write(reply_crc);
}

static uint16_t value_at(const uint8_t *data)
{
    return data[0] | data[1] << 7;
}

static void set_targets(uint8_t first, uint8_t count, const uint8_t *values)
{
    if (first + count > CHANNELS)
        fail(ERROR_MALFORMED);
    else if (!(errors & ERROR_RESTARTED))
        for (uint8_t n = 0; n < count; n++)
            servo_set_target(first + n, value_at(values + 2 * n));
}

static void run(uint8_t command, const uint8_t *data)
{
    errors |= uart_take_errors();
    if ((command == SET_SPEED || command == SET_ACCELERATION || command == GET_POSITION) && data[0] >= CHANNELS) {
        fail(ERROR_MALFORMED);
        return;
    }
    switch (command) {
    case SET_TARGET:
        set_targets(data[0], 1, data + 1);
        break;
    case SET_TARGETS:
        set_targets(data[1], data[0], data + 2);
        break;
    case SET_SPEED:
        servo_set_speed(data[0], value_at(data + 1));
        break;
    case GET_POSITION:
        reply_word(servo_pulse(data[0]));
        break;
    case GET_MOVING:
        uart_write(servos_moving());
        break;
    case GET_ERRORS:
        reply_word(errors);
        errors = 0;
        break;
    case GO_HOME:
        for (uint8_t n = 0; n < CHANNELS; n++)
            servo_set_target(n, 0);
        break;
    case GET_STATUS:
        reply_status(data[0]);
        break;
    }
}

/* How many data bytes a command has, as far as the first `received` of them tell. */
static uint8_t data_size(uint8_t command, const uint8_t *data, uint8_t received)
{
    switch (command) {
    case SET_TARGET:
    case SET_SPEED:
    case SET_ACCELERATION:
        return 3;
    case SET_TARGETS:
        return !received ? 2 : data[0] <= CHANNELS ? 2 + 2 * data[0] : UNKNOWN;
    case GET_POSITION:
    case GET_STATUS:
        return 1;
    case GET_MOVING:
    case GET_ERRORS:
    case GO_HOME:
        return 0;
    default:
        return UNKNOWN;
    }
}

void commands_take(uint8_t byte)
{
    if (byte & 0x80) {
        if (length)
            fail(ERROR_MALFORMED);
        packet_crc = 0;
    } else if (!length) {
        fail(ERROR_MALFORMED);
        return;
    }
    uint8_t crc_before = packet_crc;
    packet_crc = crc_add(packet_crc, byte);
    packet[length++] = byte;

    uint8_t head = packet[0] == ADDRESSED ? 3 : 1;
    /* The line is shared with no other board, so another address is a damaged one or a wrong port. */
    if (head == 3 && length == 2 && byte != id && byte != ANY_BOARD)
        fail(ERROR_MALFORMED);
    if (length < head)
        return;

    uint8_t command = packet[head - 1] | 0x80, received = length - head;
    uint8_t size = data_size(command, packet + head, received);
    if (size == UNKNOWN) {
        fail(ERROR_MALFORMED);
    } else if (received > size) {
        length = 0;
        if (byte == crc_before)
            run(command, packet + head);
        else
            fail(ERROR_CRC);
    }
}
