"""One signal of three axes, as sketches and loggers print it. Files and serial links must both read each."""

import numpy as np

XYZ = np.round(np.random.default_rng(0).normal([1, -3, 9.8], 0.2, (100, 3)), 2)

# Each may use the counter n, the milliseconds ms, the time of day `at`, and the values x, y and z.
LABELLED = {
    "plotter": "ax:{x},ay:{y},az:{z}",
    "stamp, then labels": "{ms} X: {x} Y: {y} Z: {z}",
    "labels in another order": "z={z} t={ms} x={x} y={y}",
    "two words": "X Accel: {x}\tY Accel: {y}\tZ Accel: {z}",
    "units attached": "X={x}g Y={y}g Z={z}g",
    "units with digits": "X: {x} m/s^2, Y: {y} m/s^2, Z: {z} m/s^2",
    "units in UTF-8": "x {x}m/s² y {y}m/s² z {z}m/s²",
    "units in labels": "X (g): {x}  Y (g): {y}  Z (g): {z}",
    "colour codes": "\x1b[0;32mI ({ms}) acc: x={x} y={y} z={z}\x1b[0m",
    "zephyr": "[{at},000] <inf> lis2dh: x {x} , y {y} , z {z}",
    "hash counter": "#{n} @ {ms} ms: x {x} , y {y} , z {z}",
    "json": '{{"t": {ms}, "x": {x}, "y": {y}, "z": {z}}}',
    "nested json": '{{"gyro":{{"x":0.1,"y":0.2,"z":0.3}},"accel":{{"x":{x},"y":{y},"z":{z}}}}}',
    "gyroscope first": "GyX = 0.1 | GyY = 0.2 | GyZ = 0.3 | AcX = {x} | AcY = {y} | AcZ = {z}",
    "temperature first": "Temp: 25.5 C, X: {x}, Y: {y}, Z: {z}",
    "labels, then values": "Accel (x,y,z): {x}, {y}, {z}",
    "labels after values": "{x} X, {y} Y, {z} Z",
    "labels attached": "X{x} Y{y} Z{z}",
    "a label a line": ">x:{x}\n>y:{y}\n>z:{z}",
    "several lines": "Accel X: {x}, Y: {y}, Z: {z} m/s^2\nTurn X: 0.01, Y: 0.02, Z: 0 rad/s\nTemp: 25.3 C\n",
    "titled lines": "Accelerometer:\n X = {x}\n Y = {y}\n Z = {z}\nGyroscope:\n X = 0.1\n Y = 0.2\n Z = 0.3",
    "a stamped label a line": "{at} -> X: {x}\n{at} -> Y: {y}\n{at} -> Z: {z}",
    "a rule below": "Xnorm = {x} g\nYnorm = {y} g\nZnorm = {z} g\n-----",
    "influx": "accel x={x},y={y},z={z} 17000000{ms}000000",
    "date and zone": "2024-03-05T{at}+01:00 x={x} y={y} z={z}",
}
UNLABELLED = {
    "monitor's stamp": "{at} -> {x},{y},{z}",
    "stamp in brackets": "[2024-03-05 {at}] {x},{y},{z}",
    "syslog": "Mar  5 {at} rig: {x},{y},{z}",
    "brackets": "[{x}, {y}, {z}]",
    "tuple": "({x}, {y}, {z})",
    "angles": "<{x},{y},{z}>",
    "terminator": "{x},{y},{z};",
    "serial studio": "/*{x},{y},{z}*/",
    "keyword": "DATA:{x},{y},{z}",
    "keyword and counter": "$ACC,{n},{x},{y},{z}*{n:02X}",
    "keyword attached": "ACC{x},{y},{z}",
    "plx-daq": "DATA,TIME,{x},{y},{z}",
    "time first": "{ms} {x} {y} {z}",
    "counter and colon": "{n}: {x},{y},{z}",
    "json array": '{{"t":{ms},"acc":[{x},{y},{z}]}}',
    "two groups": "gyro: 0.1,0.2,0.3 acc: {x},{y},{z}",
    "nul": "\0{x},{y},{z}\r",
    "start and end of text": "\x02{x},{y},{z}\x03",
    "units": "{x} g, {y} g, {z} g",
}
FORMS = LABELLED | UNLABELLED


def printed(form, values=XYZ):
    return "".join(
        form.format(n=n, ms=5000 + 2 * n, at=f"09:30:00.{2 * n:03}", x=x, y=y, z=z) + "\n"
        for n, (x, y, z) in enumerate(values.tolist())
    )
