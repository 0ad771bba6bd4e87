import { describe, expect, test } from "bun:test"
import * as Cron from "effect/Cron"
import * as fc from "fast-check"
import { backoffDelay, defaultBackoff } from "../../src/graph/backoff.ts"
import { occurrencesDue } from "../../src/graph/cron.ts"
import { findDeadlock } from "../../src/graph/edges.ts"

test("backoff starts near a second, doubles, and never passes its maximum", () => {
  expect([1, 2, 3].map((failures) => backoffDelay(defaultBackoff, failures, 0.5))).toEqual([1000, 2000, 4000])
  expect([0, 1].map((random) => backoffDelay(defaultBackoff, 1, random))).toEqual([800, 1200])
  fc.assert(
    fc.property(fc.integer({ min: 1, max: 1e6 }), fc.double({ min: 0, max: 1, noNaN: true }), (failures, random) => {
      expect(backoffDelay(defaultBackoff, failures, random)).toBeWithin(800, defaultBackoff.max + 1)
    }),
    { seed: 4 },
  )
})

describe("deadlocks", () => {
  const links = (text) =>
    text
      .split(" ")
      .map(([from, sign, to]) => ({ from, to, rule: { ">": "success", "~": "end", "/": "parent", "=": "none" }[sign] }))

  test.each([
    ["a>b b~c c>a", "abca"],
    ["a>a", "aa"],
    ["p/c p>c", "pcp"],
    ["p/c c>p", "pcp"],
    ["p/c c>x x>p", "pcxp"],
    ["p/q q/p", "pqp"],
    ["a>b a>c b>d c>d", undefined],
    ["p/a p/b a>b x>p", undefined],
    ["a>b b=a", undefined],
  ])("%s gives %s", (text, path) => {
    expect(findDeadlock(links(text))?.join("")).toBe(path)
  })

  test("a chain of 200,000 tasks overflows no stack", () => {
    const chain = Array.from({ length: 200_000 }, (_, index) => ({ from: index, to: index + 1, rule: "success" }))
    expect(findDeadlock(chain)).toBeUndefined()
    expect(findDeadlock([...chain, { from: 200_000, to: 0, rule: "end" }])).toHaveLength(200_002)
  })
})

describe("cron", () => {
  const nightly = Cron.parseUnsafe("30 2 * * *", "Europe/Berlin")
  const due = (catchUp, from, to) =>
    occurrencesDue(nightly, catchUp, Date.parse(from), Date.parse(to)).due.map((at) => new Date(at).toISOString())

  /** As a running engine sees it: one look every ten minutes. */
  const stepping = (catchUp, from, to) => {
    const found = []
    for (let after = Date.parse(from), time = after; time < Date.parse(to); time += 600_000) {
      const occurrences = occurrencesDue(nightly, catchUp, after, time)
      found.push(...occurrences.due.map((at) => new Date(at).toISOString()))
      after = occurrences.coveredUntil
    }
    return found
  }

  test.each(["all", "latest", "none"])(
    "with catchUp %s, a repeated hour fires once and a skipped hour fires late",
    (catchUp) => {
      expect(stepping(catchUp, "2026-10-24T12:00Z", "2026-10-26T12:00Z")).toEqual([
        "2026-10-25T00:30:00.000Z",
        "2026-10-26T01:30:00.000Z",
      ])
      expect(stepping(catchUp, "2026-03-28T12:00Z", "2026-03-30T12:00Z")).toEqual([
        "2026-03-29T01:30:00.000Z",
        "2026-03-30T00:30:00.000Z",
      ])
    },
  )

  const gapsOf = (expression, zone, catchUp, from, hours) => {
    const [cron, found] = [Cron.parseUnsafe(expression, zone), []]
    for (let time = Date.parse(from); time < Date.parse(from) + hours * 3_600_000; time += 300_000)
      found.push(...occurrencesDue(cron, catchUp, time, time + 300_000).due)
    return [...new Set(found.slice(1).map((at, index) => (at - found[index]) / 60_000))]
  }

  test.each([
    ["0 * * * *", "Europe/Berlin", "2026-10-24T22:00Z", [60]],
    ["30 0-23 * * *", "America/New_York", "2026-11-01T03:00Z", [60]],
    ["*/15 * * * *", "Australia/Lord_Howe", "2026-04-04T12:00Z", [15]],
    ["*/20 22-23,0-6 * * *", "Europe/Berlin", "2026-10-24T22:00Z", [20]],
    ["0 * * * *", "America/Santiago", "2026-04-05T00:00Z", [60]],
    ["30 * * * *", "Europe/Berlin", "2026-03-28T22:00Z", [60]],
    ["*/15 * * * *", "Europe/Berlin", "2026-03-28T22:00Z", [15]],
    ["0 0,2,4 * * *", "Europe/Berlin", "2026-10-24T21:30Z", [120, 180]],
  ])("%s in %s, as the clocks change after %s, has gaps of %p minutes", (expression, zone, from, gaps) => {
    for (const catchUp of ["all", "latest", "none"]) expect(gapsOf(expression, zone, catchUp, from, 6)).toEqual(gaps)
  })

  test("after downtime it catches up on all, the latest or none", () => {
    const [from, to] = ["2026-06-01T12:00Z", "2026-06-04T12:00Z"]
    expect(due("all", from, to)).toHaveLength(3)
    expect(due("latest", from, to)).toEqual(["2026-06-04T00:30:00.000Z"])
    expect(due("none", from, to)).toEqual([])
  })

  test("a clock that steps back repeats nothing", () => {
    expect(occurrencesDue(nightly, "all", 5e12, 4e12)).toEqual({ due: [], coveredUntil: 5e12 })
  })
})
