/* Runs an Intel HEX image on a simulated ATmega328P, in real time, with its UART on a pty.
 *
 * usage: simavr_harness IMAGE PTY_DESCRIPTOR EEPROM_BYTE_0 EEPROM_BYTE_1
 *
 * Each line on standard input is answered by lines that end with "done":
 *   watch MS   "CYCLE PORT BIT LEVEL" for each edge in the next MS simulated milliseconds
 *   history    the number of servo edges since power-up
 *   peek N     the byte at data address N
 *   eeprom     its first two bytes
 *   reset      pulls the reset pin
 *   hang       stops the servo timer's interrupt
 */
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include <simavr/avr_eeprom.h>
#include <simavr/avr_extint.h>
#include <simavr/avr_ioport.h>
#include <simavr/avr_timer.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_hex.h>

#define CYCLES_PER_MS 16000
#define TIMSK1 0x6F

struct pin {
    char port;
    int bit, is_servo, level;
};

static struct pin pins[] = {
    {'C', 0, 1, 0}, {'C', 1, 1, 0}, {'C', 2, 1, 0}, {'C', 3, 1, 0}, {'C', 4, 1, 0}, {'C', 5, 1, 0},
    {'B', 0, 1, 0}, {'B', 1, 1, 0}, {'D', 3, 0, 0}, {'D', 5, 0, 0}, {'D', 6, 0, 0}, {'B', 3, 0, 0},
};
static avr_t *avr;
static int pty, uart_full;
static long servo_edges;
static avr_cycle_count_t watch_until;

static void on_pin(avr_irq_t *irq, uint32_t value, void *param)
{
    struct pin *pin = param;
    int level = value & 1;
    if (level == pin->level)
        return;
    pin->level = level;
    servo_edges += pin->is_servo;
    if (watch_until)
        printf("%llu %c %d %d\n", (unsigned long long)avr->cycle, pin->port, pin->bit, level);
}

static void on_uart_byte(avr_irq_t *irq, uint32_t value, void *param)
{
    uint8_t byte = value;
    if (write(pty, &byte, 1) != 1)
        fprintf(stderr, "a byte from the board was dropped\n");
}

static void on_uart_flow(avr_irq_t *irq, uint32_t value, void *full)
{
    uart_full = full != NULL;
}

static void never_sleep(avr_t *core, avr_cycle_count_t cycles)
{
}

static avr_irq_t *uart(int which)
{
    return avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), which);
}

/* On the chip a compare output overrides its port bit. simavr lets each write to port B pull D11 low instead,
 * so that one pin is taken where it leaves the timer. */
static avr_irq_t *signal_of(const struct pin *pin)
{
    if (pin->port == 'B' && pin->bit == 3)
        return avr_io_getirq(avr, AVR_IOCTL_TIMER_GETIRQ('2'), TIMER_IRQ_OUT_COMP + AVR_TIMER_COMPA);
    return avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ(pin->port), pin->bit);
}

/* Repeated, because a reset undoes it: no echo to the console, and no polling of D2 and D3 as interrupts. */
static void keep_quiet(void)
{
    uint32_t flags = 0;
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &flags);
    avr_extint_set_strict_lvl_trig(avr, 0, 0);
    avr_extint_set_strict_lvl_trig(avr, 1, 0);
}

static void done(void)
{
    puts("done");
    fflush(stdout);
}

static void obey(const char *line)
{
    int number;
    if (sscanf(line, "watch %d", &number) == 1) {
        watch_until = avr->cycle + (avr_cycle_count_t)number * CYCLES_PER_MS;
        return;
    }
    if (sscanf(line, "peek %d", &number) == 1) {
        printf("%d\n", avr->data[number]);
    } else if (!strncmp(line, "history", 7)) {
        printf("%ld\n", servo_edges);
    } else if (!strncmp(line, "eeprom", 6)) {
        uint8_t cells[2];
        avr_ioctl(avr, AVR_IOCTL_EEPROM_GET, &(avr_eeprom_desc_t){cells, 0, 2});
        printf("%d\n%d\n", cells[0], cells[1]);
    } else if (!strncmp(line, "reset", 5)) {
        avr_reset(avr);
    } else if (!strncmp(line, "hang", 4)) {
        avr->data[TIMSK1] = 0;
    }
    done();
}

static double wall_ms(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1e3 + now.tv_nsec / 1e6;
}

int main(int argc, char **argv)
{
    uint32_t size, start;
    uint8_t *image = argc == 5 ? read_ihex_file(argv[1], &size, &start) : NULL;
    if (!image)
        return 2;
    pty = atoi(argv[2]);
    fcntl(pty, F_SETFL, O_NONBLOCK);

    avr = avr_make_mcu_by_name("atmega328p");
    avr_init(avr);
    avr->frequency = 1000 * CYCLES_PER_MS;
    avr->sleep = never_sleep;
    avr->log = LOG_NONE;
    avr_loadcode(avr, image, size, start);
    uint8_t cells[2] = {atoi(argv[3]), atoi(argv[4])};
    avr_ioctl(avr, AVR_IOCTL_EEPROM_SET, &(avr_eeprom_desc_t){cells, 0, 2});

    for (size_t n = 0; n < sizeof pins / sizeof *pins; n++)
        avr_irq_register_notify(signal_of(pins + n), on_pin, pins + n);
    avr_irq_register_notify(uart(UART_IRQ_OUTPUT), on_uart_byte, NULL);
    avr_irq_register_notify(uart(UART_IRQ_OUT_XON), on_uart_flow, NULL);
    avr_irq_register_notify(uart(UART_IRQ_OUT_XOFF), on_uart_flow, &uart_full);

    for (double due_ms = wall_ms();;) {
        keep_quiet();
        avr_cycle_count_t before = avr->cycle;
        while (avr->cycle - before < CYCLES_PER_MS) {
            int state = avr_run(avr);
            if (state == cpu_Done || state == cpu_Crashed)
                return 1;
        }
        if (watch_until && avr->cycle >= watch_until) {
            watch_until = 0;
            done();
        }
        uint8_t byte;
        while (!uart_full && read(pty, &byte, 1) == 1)
            avr_raise_irq(uart(UART_IRQ_INPUT), byte);

        due_ms += (double)(avr->cycle - before) / CYCLES_PER_MS;
        double ahead_ms = due_ms - wall_ms();
        if (poll(&(struct pollfd){0, POLLIN, 0}, 1, ahead_ms > 0 ? (int)ahead_ms : 0) > 0) {
            char line[64] = {0};
            if (read(0, line, sizeof line - 1) <= 0)
                return 0;
            obey(line);
        }
    }
}
