/* Quadrature encoder on D2 (A) and D3 (B), counted on every edge. A leading B counts up. */
#include <avr/interrupt.h>
#include <avr/io.h>

#include "board.h"

#define PINS (_BV(PD2) | _BV(PD3))

static volatile uint16_t edges;
static uint8_t last_pins;
static int8_t direction;

void encoder_start(void)
{
    PORTD |= PINS; /* pull-ups, for open-collector encoders */
    last_pins = PIND & PINS;
    PCMSK2 = PINS;
    PCICR = _BV(PCIE2);
}

ISR(PCINT2_vect)
{
    uint8_t pins = PIND & PINS;
    uint8_t changed = pins ^ last_pins;
    int8_t step;

    if (changed == PINS) {
        /* Two edges came before this could run. At such a speed the shaft has not turned round. */
        step = 2 * direction;
    } else if (changed) {
        /* Going up, the new A differs from the old B. */
        step = direction = (pins ^ (uint8_t)(last_pins >> 1)) & _BV(PD2) ? 1 : -1;
    } else {
        return;
    }
    last_pins = pins;
    edges += step;
}

uint32_t encoder_count(void)
{
    static uint32_t count;
    uint16_t now;

    cli();
    now = edges;
    sei();
    count += (int16_t)(now - (uint16_t)count);
    return count;
}
