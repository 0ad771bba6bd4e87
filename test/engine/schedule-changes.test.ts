import { describe, expect, test } from "bun:test"
import * as Effect from "effect/Effect"
import { enqueueDue, startSchedules } from "../../src/engine/maintenance/scheduler.ts"
import { coverageOf } from "../../src/store/tasks/schedules.ts"
import { toHandler } from "../../src/tasks/files/handler.ts"
import { dialects, newDatabase } from "../support/database.ts"
import { until } from "../support/processes.ts"

const hour = 3_600_000
const tick = (expression) =>
  toHandler({ options: { name: "tick", cron: expression && { expression, catchUp: "all" } } }, "")
const [hourly, yearly] = [tick("0 * * * *"), tick("0 0 1 1 *")]

const serve = (store, handler, hours, served) =>
  store.run(enqueueDue(handler, handler.schedule, hours * hour, served && served * hour))
const enqueuedHours = async (store) =>
  (await store.query("SELECT key FROM snap.tasks ORDER BY key")).map(({ key }) => Date.parse(key.slice(5)) / hour)

describe.each(dialects)("on %s", (dialect) => {
  test("a schedule that is put back starts from now, and catches up on later downtime", async () => {
    await using store = await newDatabase(dialect)
    await serve(store, hourly, 1.5)
    await serve(store, yearly, 1.6)
    await serve(store, hourly, 6.5)
    await serve(store, hourly, 8.5)
    expect(await enqueuedHours(store)).toEqual([7, 8])
  })

  test("so does one that was taken off its task for a while", async () => {
    await using store = await newDatabase(dialect)
    await serve(store, hourly, 1.5)
    await store.run(Effect.scoped(startSchedules([tick(undefined)])))
    await serve(store, hourly, 6.5)
    expect(await enqueuedHours(store)).toEqual([])
  })

  test("an engine that was running all along loses no occurrence to those that start in a deploy", async () => {
    await using store = await newDatabase(dialect)
    await serve(store, hourly, 1.5)
    await serve(store, yearly, 1.6)
    await serve(store, hourly, 2.1)
    await serve(store, hourly, 2.2, 1.5)
    expect(await enqueuedHours(store)).toEqual([2])
  })

  test("the schedule that outlives a deploy is the current one, however seldom it is due", async () => {
    await using store = await newDatabase(dialect)
    const isCurrent = async ({ schedule }) => (await store.run(coverageOf("tick", schedule.text))).isCurrent
    const lastOccurrenceOfTheOld = async () => {
      await store.run(enqueueDue(hourly, hourly.schedule, Date.now() + 100))
      await until(() => isCurrent(yearly))
    }
    await store.run(Effect.scoped(Effect.andThen(startSchedules([yearly]), Effect.promise(lastOccurrenceOfTheOld))))
    expect(await isCurrent(hourly)).toBe(false)
  })
})
