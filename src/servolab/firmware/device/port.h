/* The serial port, 8N1 at SERIAL_BAUD. */
#ifndef SERVOLAB_PORT_H
#define SERVOLAB_PORT_H

#include <stdint.h>

void port_start();
/* The next byte; or -1, after waiting no longer than a millisecond for one. */
int port_read();
/* Never waits for the host, which would hold up the watchdog. */
void port_write(const uint8_t *bytes, uint8_t size);

#endif
