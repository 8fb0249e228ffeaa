/* Time in steps of 4 µs from timer 2, whose overflow also wakes the main loop every 1.024 ms. */
#include <avr/interrupt.h>
#include <avr/io.h>

#include "board.h"

#define MICROSECONDS_PER_STEP (64 * 1000000UL / F_CPU)

static volatile uint8_t overflows;

void clock_start(void)
{
    TCCR2B = _BV(CS22);
    TIMSK2 = _BV(TOIE2);
}

ISR(TIMER2_OVF_vect, ISR_NOBLOCK)
{
    overflows++;
}

/* Reads again after an overflow, so that the encoder's interrupt is never held off. */
static uint16_t steps(void)
{
    uint8_t high, low;

    do {
        high = overflows;
        low = TCNT2;
    } while (bit_is_set(TIFR2, TOV2) || high != overflows);
    return (uint16_t)high << 8 | low;
}

uint32_t clock_microseconds(void)
{
    static uint32_t total;

    total += (uint16_t)(steps() - (uint16_t)total);
    return total * MICROSECONDS_PER_STEP;
}

bool clock_has_ticked(void)
{
    static uint8_t seen;
    uint8_t before = seen;

    seen = overflows;
    return seen != before;
}
