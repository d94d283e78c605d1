import asyncio

import pytest
from hypothesis import given
from hypothesis import strategies as st

from simaka import Method, ProtocolError, UnreachableError
from simaka.auc import VectorRequest
from simaka.gsup import GsupSource, _codec
from support.lab import IMSI


@pytest.mark.parametrize("habit", ["silent", "closes", "mute after hello"])
def test_hlr_that_does_not_answer(habit):
    async def serve(reader, writer):
        if habit == "mute after hello":
            writer.write(bytes.fromhex("0001fe04"))
        if habit != "closes":
            await asyncio.gather(reader.read(), return_exceptions=True)
        writer.close()

    async def main():
        async with await asyncio.start_server(serve, "127.0.0.1", 0) as hlr:
            source = GsupSource(*hlr.sockets[0].getsockname(), timeout=0.2)
            for _ in range(2):
                with pytest.raises(UnreachableError, match=r"the HLR at 127\.0\.0\.1"):
                    await source.fetch(VectorRequest(IMSI, Method.AKA))
            await asyncio.sleep(0.05)

    asyncio.run(main())


@given(st.sampled_from([b"\x09", b"\x0a", b"\x0a\x03\x12\x20\x10"]), st.binary(max_size=40), st.sampled_from(Method))
def test_any_answer_gives_no_vector_and_only_our_error(start, rest, method):
    try:
        answer = _codec.auth_answer(b"\0\0\xee\x05" + start + rest, VectorRequest(IMSI, method))
    except ProtocolError:
        return
    assert hasattr(answer, "reason")


@pytest.mark.parametrize(
    ("cause", "reason"),
    [(2, "unknown-subscriber"), (11, "unknown-subscriber"), (13, "unknown-subscriber"), (17, "no-vector")],
)
def test_each_hlr_has_its_own_cause_for_an_unknown_imsi(cause, reason):
    assert (
        _codec.auth_answer(b"\0\0\xee\x05\x09\x02\x01" + bytes([cause]), VectorRequest(IMSI, Method.AKA)).reason
        == reason
    )
