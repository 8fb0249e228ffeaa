/* Tachogenerator on A0, through a divider that maps -10..+10 V onto 0..5 V. */
#include <avr/io.h>

#include "board.h"

void tacho_start(void)
{
    ADMUX = _BV(REFS0);
    DIDR0 = _BV(ADC0D);
    /* Free running at 125 kHz: a reading is at most 104 µs old and is never waited for. */
    ADCSRA = _BV(ADEN) | _BV(ADSC) | _BV(ADATE) | _BV(ADPS2) | _BV(ADPS1) | _BV(ADPS0);
}

int16_t tacho_millivolts(void)
{
    return (int16_t)(ADC * 20000UL / 1024) - 10000;
}
