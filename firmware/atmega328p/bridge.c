/* H-bridge: 10-bit PWM at 15.6 kHz on D9, forward on D8, reverse on D7. */
#include <avr/io.h>

#include "board.h"

#define FORWARD _BV(PB0)
#define REVERSE _BV(PD7)
#define PWM _BV(PB1)
#define FAST_PWM_10_BIT (_BV(WGM11) | _BV(WGM10))

void bridge_start(void)
{
    DDRB |= FORWARD | PWM;
    DDRD |= REVERSE;
    TCCR1A = FAST_PWM_10_BIT;
    TCCR1B = _BV(WGM12) | _BV(CS10);
}

static void coast(void)
{
    /* Fast PWM has no zero width, so the pin is taken from the timer. */
    TCCR1A = FAST_PWM_10_BIT;
    OCR1A = 0;
    PORTB &= ~FORWARD;
    PORTD &= ~REVERSE;
}

void bridge_drive(int16_t command)
{
    uint16_t magnitude = command < 0 ? -(uint16_t)command : (uint16_t)command;
    uint16_t width = (magnitude + 16) / 32; /* of 1024 */

    if (width == 0) {
        coast();
        return;
    }
    OCR1A = width - 1;
    /* One side goes off before the other comes on. */
    if (command > 0) {
        PORTD &= ~REVERSE;
        PORTB |= FORWARD;
    } else {
        PORTB &= ~FORWARD;
        PORTD |= REVERSE;
    }
    TCCR1A = FAST_PWM_10_BIT | _BV(COM1A1);
}
