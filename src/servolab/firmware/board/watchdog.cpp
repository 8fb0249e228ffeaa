/* Should the sketch hang, or the encoder starve it. */
#include "motor_board.h"

#ifdef HAS_WATCHDOG

#include <avr/wdt.h>

/* After a reset by the watchdog, an old Nano's bootloader resets for ever. So the watchdog first
 * interrupts, and this starts the sketch again without a reset. */
ISR(WDT_vect)
{
    bridge_release();
    wdt_disable();
    WDTCSR = _BV(WDIF);
    PCICR = EIMSK = 0;
    asm volatile("jmp __vectors");
}

void watchdog_start()
{
    MCUSR = 0;
    wdt_enable(WDTO_30MS);
    WDTCSR |= _BV(WDIE);
}

void watchdog_feed()
{
    wdt_reset();
}

#else

void watchdog_start() {}

void watchdog_feed() {}

#endif
