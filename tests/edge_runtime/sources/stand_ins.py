"""Stand-ins for hardware, each below the real client library. All play `rigs.ramp` on two channels."""

import ctypes
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

from tests.edge_runtime.sources.rigs import ramp
from tests.support import program


@contextmanager
def ni_device():
    """NI's gRPC device server with an NI 9234 behind it. Each code put in `errors` fails one read."""
    import grpc
    from nidaqmx._stubs import nidaqmx_pb2 as messages
    from nidaqmx._stubs import nidaqmx_pb2_grpc as service

    device = SimpleNamespace(errors=[], inputs=[], reads=[], timing=None, position=0, tasks=0, running=False)
    device.signal, device.names = lambda start, count: ramp(start, count, 2), []

    def fail(context, code):
        context.set_trailing_metadata([("ni-error", str(code))])
        context.abort(grpc.StatusCode.UNKNOWN, f"The device failed.\nTask Name: t\nStatus Code: {code}")

    class Server(service.NiDAQmxServicer):
        def GetSystemInfoAttributeUInt32(self, request, context):
            return messages.GetSystemInfoAttributeUInt32Response(value=25)

        def CreateTask(self, request, context):
            device.names.append(request.session_name)
            device.inputs, device.tasks = [], device.tasks + 1
            return messages.CreateTaskResponse(task={"name": "t"}, new_session_initialized=True)

        def GetTaskAttributeString(self, request, context):
            return messages.GetTaskAttributeStringResponse(value="t")

        def CreateAIVoltageChan(self, request, context):
            if not request.physical_channel.startswith("Dev1/"):
                fail(context, -200220)
            device.inputs.append(request)
            return messages.CreateAIVoltageChanResponse()

        def CreateAIAccelChan(self, request, context):
            device.inputs.append(request)
            return messages.CreateAIAccelChanResponse()

        def GetChanAttributeDouble(self, request, context):
            return messages.GetChanAttributeDoubleResponse(value=device.inputs[0].max_val)

        def CfgSampClkTiming(self, request, context):
            device.timing = request
            return messages.CfgSampClkTimingResponse()

        def GetTimingAttributeDouble(self, request, context):
            return messages.GetTimingAttributeDoubleResponse(value=51200 / (51200 // device.timing.rate))

        def StartTask(self, request, context):
            device.running = True
            return messages.StartTaskResponse()

        def StopTask(self, request, context):
            device.running = False
            return messages.StopTaskResponse()

        def ClearTask(self, request, context):
            device.tasks -= 1
            return messages.ClearTaskResponse()

        def ReadAnalogF64(self, request, context):
            if device.errors or not device.running:
                device.running = False
                fail(context, device.errors.pop(0) if device.errors else -200279)
            count = request.num_samps_per_chan
            device.reads.append(count)
            time.sleep(0.02)
            axes = [int(each.physical_channel[-1]) for each in device.inputs]
            values = device.signal(device.position, count)[:, axes].T.ravel()
            device.position += count
            return messages.ReadAnalogF64Response(read_array=values, samps_per_chan_read=count)

    server = grpc.server(ThreadPoolExecutor(2))
    service.add_NiDAQmxServicer_to_server(Server(), server)
    device.table = {"type": "nidaq", "server": f"127.0.0.1:{server.add_insecure_port('127.0.0.1:0')}"}
    device.overflow = lambda: device.errors.append(-200279)
    server.start()
    try:
        yield device
    finally:
        server.stop(0).wait()


def build_libdaqhats(folder):
    """Once it is loaded, the real daqhats package finds it by its name."""
    path, source = folder / "libdaqhats.so.1", Path(__file__).with_name("libdaqhats.c")
    subprocess.run(
        [program("gcc"), "-shared", "-fPIC", f"-Wl,-soname,{path.name}", source, "-o", path], check=True
    )
    ctypes.CDLL(str(path))
    library = ctypes.CDLL(path.name)

    def variable(name):
        return ctypes.c_int.in_dll(library, name)

    def overflow(flag=2):
        variable("overrun").value = flag

    return SimpleNamespace(table={"type": "mcc172"}, overflow=overflow, variable=variable)


@contextmanager
def sound_card(folder, monkeypatch):
    """Real PortAudio on ALSA's file plugin. That never overflows, so only the status code is made up."""
    ramp(0, 2_000_000, 2).tofile(folder / "input.raw")
    (folder / "asound.conf").write_text(
        f'pcm.default {{ type file; slave.pcm {{ type null }}; file "/dev/null"; '
        f'infile "{folder}/input.raw" }}'
    )
    monkeypatch.setenv("ALSA_CONFIG_PATH", str(folder / "asound.conf"))
    import sounddevice

    sounddevice._terminate()
    sounddevice._initialize()
    portaudio, statuses = sounddevice._lib, []

    class Library:
        def __getattr__(self, name):
            return getattr(portaudio, name)

        def Pa_ReadStream(self, *arguments):
            time.sleep(0.02)  # the plugin has no clock
            status = portaudio.Pa_ReadStream(*arguments)
            return statuses.pop() if statuses else status

    monkeypatch.setattr(sounddevice, "_lib", Library())
    yield SimpleNamespace(
        table={"type": "audio", "rate_hz": 48000},
        overflow=lambda: statuses.append(portaudio.paInputOverflowed),
        unplug=lambda: statuses.append(portaudio.paDeviceUnavailable),
    )
