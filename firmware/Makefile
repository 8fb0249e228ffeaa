# make                              builds build/servolab-500000.hex
# make flash PORT=/dev/ttyACM0      builds it and writes it to an Arduino Uno through its bootloader

BAUD ?= 500000
BUILD ?= build
# Older Nano clones have a bootloader that listens at 57600.
BOOTLOADER_BAUD ?= 115200

IMAGE = $(BUILD)/servolab-$(BAUD)
SOURCES = $(wildcard core/*.c atmega328p/*.c)
FLAGS = -mmcu=atmega328p -DF_CPU=16000000UL -DBAUD=$(BAUD)UL -std=gnu99 -O2 -flto -Wall -Wextra -Icore

$(IMAGE).hex: $(SOURCES) $(wildcard */*.h) Makefile
	mkdir -p $(BUILD)
	avr-gcc $(FLAGS) $(SOURCES) -o $(IMAGE).elf
	avr-objcopy -O ihex -j .text -j .data $(IMAGE).elf $@

flash: $(IMAGE).hex
	$(if $(PORT),,$(error flash: no port is named; add one, such as PORT=/dev/ttyACM0))
	avrdude -p atmega328p -c arduino -P $(PORT) -b $(BOOTLOADER_BAUD) -U flash:w:$<:i

.PHONY: flash
