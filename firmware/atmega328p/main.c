/* servolab's device on an Arduino Uno: answer each request, and sleep between them. */
#include <avr/interrupt.h>
#include <avr/sleep.h>
#include <avr/wdt.h>

#include "board.h"
#include "device.h"

static device_t device;
static decoder_t decoder;

static void answer(const request_t *request)
{
    reading_t reading = {clock_microseconds(), encoder_count(), tacho_millivolts()};
    reply_t reply = device_answer(&device, request, &reading);
    uint8_t frame[REPLY_FRAME_SIZE];

    bridge_drive(device.command);
    encode_reply(&reply, frame);
    for (uint8_t i = 0; i < sizeof frame; i++)
        uart_put(frame[i]);
}

static void keep_watch(void)
{
    device_watch(&device, clock_microseconds());
    if (device.command == 0)
        bridge_drive(0);
    encoder_count();
    wdt_reset();
}

static void sleep_until_interrupt(void)
{
    cli();
    if (!uart_has_byte()) {
        /* The instruction after sei always runs, so no byte slips in before the sleep. */
        sei();
        sleep_cpu();
    }
    sei();
}

int main(void)
{
    request_t request;

    /* Should this loop hang, the chip's own watchdog resets it, which lets go of the bridge. */
    MCUSR = 0;
    wdt_enable(WDTO_30MS);
    bridge_start();
    clock_start();
    encoder_start();
    tacho_start();
    uart_start();
    sleep_enable();
    sei();
    for (;;) {
        if (clock_has_ticked())
            keep_watch();
        if (!uart_has_byte())
            sleep_until_interrupt();
        else if (decode_request(&decoder, uart_take(), &request))
            answer(&request);
    }
}
