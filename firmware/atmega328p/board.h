/* The Arduino Uno's peripherals. docs/firmware.md has the wiring. */
#ifndef BOARD_H
#define BOARD_H

#include <stdbool.h>
#include <stdint.h>

void bridge_start(void);
/* Full scale is ±32767. Zero lets the motor coast. */
void bridge_drive(int16_t command);

void clock_start(void);
/* Call at least every 250 ms. */
uint32_t clock_microseconds(void);
/* True once in every 1.024 ms. */
bool clock_has_ticked(void);

void encoder_start(void);
/* Call at least once in 32,767 edges. */
uint32_t encoder_count(void);

void tacho_start(void);
int16_t tacho_millivolts(void);

void uart_start(void);
bool uart_has_byte(void);
uint8_t uart_take(void);
void uart_put(uint8_t byte);

#endif
