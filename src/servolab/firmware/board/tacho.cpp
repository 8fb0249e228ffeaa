/* A tachogenerator, through a divider that maps -10..+10 V onto the converter's range. */
#include "motor_board.h"

#ifdef TUNED_ATMEGA328P

/* Like analogRead, this takes a channel's number as well as its pin. */
static const uint8_t CHANNEL = TACHO_PIN >= A0 ? TACHO_PIN - A0 : TACHO_PIN;
static_assert(CHANNEL < 8, "the tachogenerator needs one of the pins A0 to A7");

void tacho_start()
{
    ADMUX = _BV(REFS0) | CHANNEL;
    /* Free running at 125 kHz: a reading is at most 104 µs old and is never waited for. */
    ADCSRA = _BV(ADEN) | _BV(ADSC) | _BV(ADATE) | _BV(ADPS2) | _BV(ADPS1) | _BV(ADPS0);
}

static uint16_t read_10_bits()
{
    return ADC;
}

#else

void tacho_start()
{
#if !defined(__AVR__) && !defined(ESP8266)
    analogReadResolution(10);
#endif
}

static uint16_t read_10_bits()
{
    return analogRead(TACHO_PIN);
}

#endif

int16_t tacho_millivolts()
{
    return (int16_t)(read_10_bits() * 20000UL / 1024) - 10000;
}
