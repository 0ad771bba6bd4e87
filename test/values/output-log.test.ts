import { expect, test } from "bun:test"
import * as fc from "fast-check"
import { keptAtEachEnd, OutputLog } from "../../src/engine/attempt/output-log.ts"
import { encode } from "../../src/values/codec.ts"
import { Scrubber } from "../../src/values/secrets.ts"

/** Feeds pieces to a log, applies its changes after each as the store would, and gives what is then stored. */
const stored = (pieces, secrets = new Scrubber()) => {
  const [log, rows] = [new OutputLog(secrets), new Map()]
  const flush = () => {
    const { write = [], drop = [0, 0] } = log.take() ?? {}
    for (const position of rows.keys()) if (position > drop[0] && position < drop[1]) rows.delete(position)
    for (const { position, text } of write) rows.set(position, text)
  }
  for (const piece of pieces) {
    log.append("stdout", piece)
    flush()
  }
  log.end()
  flush()
  return [...rows]
    .sort(([a], [b]) => a - b)
    .map(([, text]) => text)
    .join("")
}

test("a secret is masked wherever the output is split", () => {
  const secrets = new Scrubber()
  secrets.learn(encode({ password: "hunter2hunter3" }, "input"))
  const text = "a hunter2hunter3 b hunter2hunter2hunter3 c hunter"
  fc.assert(
    fc.property(fc.array(fc.nat(text.length)), (cuts) => {
      const ends = [0, ...cuts.sort((a, b) => a - b), text.length]
      expect(
        stored(
          ends.slice(1).map((end, index) => text.slice(ends[index], end)),
          secrets,
        ),
      ).toBe("a [secret] b hunter2[secret] c hunter")
    }),
    { seed: 2 },
  )
})

test("long output keeps its head and tail, and counts exactly what it left out", () => {
  fc.assert(
    fc.property(fc.array(fc.integer({ min: 1, max: 200_000 }), { minLength: 1, maxLength: 20 }), (sizes) => {
      const pieces = sizes.map((size, index) => String.fromCharCode(97 + index).repeat(size))
      const [head, dropped = 0, tail = ""] = stored(pieces).split(
        /\n\[snap: (\d+) characters of output were left out here\]\n/,
      )
      const whole = pieces.join("")
      expect(whole.startsWith(head) && whole.endsWith(tail)).toBe(true)
      expect(head.length + Number(dropped) + tail.length).toBe(whole.length)
      expect(head.length + tail.length).toBeLessThan(2.5 * keptAtEachEnd)
    }),
    { seed: 3, numRuns: 40 },
  )
})
