/* A quadrature encoder, counted on every edge of both channels. */
#include "motor_board.h"

static volatile uint16_t edges; /* its two lowest bits are the last phase */
static bool going_up;

/* The channels' Gray code as a number that counts 0, 1, 2, 3 going up. */
__attribute__((always_inline)) static inline uint8_t phase_of(bool a, bool b)
{
    uint8_t phase = a ? 1 : 0;

    return b ? phase ^ 3 : phase;
}

/* This adds only constants, which needs fewer registers: saving those is most of an AVR's interrupt. */
__attribute__((always_inline)) static inline void count_edge(uint8_t phase)
{
    uint16_t count = edges;
    uint8_t step = (phase - count) & 3;

    if (step == 1) {
        going_up = true;
        count++;
    } else if (step == 3) {
        going_up = false;
        count--;
    } else {
        watchdog_poll();
        /* Two edges came before this could run. At such a speed the shaft has not turned round. */
        if (step == 2)
            count = going_up ? count + 2 : count - 2;
    }
    edges = count;
}

#ifdef TUNED_ATMEGA328P

static_assert(ENCODER_A_PIN >= 2 && ENCODER_A_PIN <= 7 && ENCODER_B_PIN >= 2 && ENCODER_B_PIN <= 7,
              "on this board the encoder needs two of the pins 2 to 7");

__attribute__((always_inline)) static inline uint8_t read_phase()
{
    uint8_t pins = PIND;

    return phase_of(pins & _BV(ENCODER_A_PIN), pins & _BV(ENCODER_B_PIN));
}

ISR(PCINT2_vect)
{
    count_edge(read_phase());
}

static void attach_interrupts()
{
    PCMSK2 = _BV(ENCODER_A_PIN) | _BV(ENCODER_B_PIN);
    PCICR |= _BV(PCIE2);
}

#else

#ifdef __AVR__
static_assert(digitalPinToInterrupt(ENCODER_A_PIN) >= 0 && digitalPinToInterrupt(ENCODER_B_PIN) >= 0,
              "the encoder needs two pins with interrupts, such as 2 and 3");
#endif
#ifndef IRAM_ATTR /* where Espressif's chips want an interrupt's code */
#define IRAM_ATTR
#endif

static uint8_t IRAM_ATTR read_phase()
{
    return phase_of(digitalRead(ENCODER_A_PIN), digitalRead(ENCODER_B_PIN));
}

static void IRAM_ATTR on_edge()
{
    count_edge(read_phase());
}

static void attach_interrupts()
{
    attachInterrupt(digitalPinToInterrupt(ENCODER_A_PIN), on_edge, CHANGE);
    attachInterrupt(digitalPinToInterrupt(ENCODER_B_PIN), on_edge, CHANGE);
}

#endif

void encoder_start()
{
    /* For open-collector encoders. */
    pinMode(ENCODER_A_PIN, INPUT_PULLUP);
    pinMode(ENCODER_B_PIN, INPUT_PULLUP);
    delayMicroseconds(100); /* for the pull-ups to raise a long cable */
    edges = read_phase();
    attach_interrupts();
}

uint32_t encoder_count()
{
    static uint32_t count;

    noInterrupts();
    uint16_t now = edges;
    interrupts();
    count += (int16_t)(now - (uint16_t)count);
    return count;
}
