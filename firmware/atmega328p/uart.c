/* The serial port, 8N1 at BAUD. Received bytes queue up while the main loop answers a request. */
#include <avr/interrupt.h>
#include <avr/io.h>

#define BAUD_TOL 3 /* percent: 115200 baud is 2.1 % off at 16 MHz, on the Uno's USB chip too */
#include <util/setbaud.h>

#include "board.h"

#if BAUD < 115200
#error "BAUD must be 115200 or more, or sending a reply holds up the watchdog"
#endif

/* The 8-bit indices wrap with the queue. An overflow loses bytes, and the checksum then the frame. */
static volatile uint8_t queue[256];
static volatile uint8_t head;
static uint8_t tail;

void uart_start(void)
{
    UCSR0A = USE_2X ? _BV(U2X0) : 0;
    UCSR0C = _BV(UCSZ01) | _BV(UCSZ00);
    UBRR0 = UBRR_VALUE;
    UCSR0B = _BV(RXCIE0) | _BV(RXEN0) | _BV(TXEN0);
}

ISR(USART_RX_vect)
{
    queue[head++] = UDR0;
}

bool uart_has_byte(void)
{
    return head != tail;
}

uint8_t uart_take(void)
{
    return queue[tail++];
}

void uart_put(uint8_t byte)
{
    loop_until_bit_is_set(UCSR0A, UDRE0);
    UDR0 = byte;
}
