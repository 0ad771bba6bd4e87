import { describe, expect, test } from "bun:test"
import { join } from "node:path"
import { registered } from "../../src/define/registry.ts"
import { enqueueDue } from "../../src/engine/maintenance/scheduler.ts"
import { toHandler } from "../../src/tasks/files/handler.ts"
import { caller, echo, nightly, poll } from "../fixtures/keys.ts"
import { snap as cli } from "../support/cli.ts"
import { dialects, newDatabase } from "../support/database.ts"
import { newEngine } from "../support/engine.ts"

describe.each(dialects)("on %s", (dialect) => {
  test("a handler's retry does not repeat a call whose key has been freed since", async () => {
    await using snap = await newEngine([echo, caller], { dialect })
    globalThis.untilEnded = (id) => snap.engine.waitForCompletion(id)
    const ids = []
    for (const options of [{ keyLasts: "until-end" }, { debounce: 1 }])
      ids.push({ id: await snap.engine.result(await caller.delay({ options: { key: "k", ...options } })) })
    expect(await snap.query("SELECT id FROM snap.tasks WHERE name = 'echo' ORDER BY num")).toEqual(ids)
  })
})

test("a handler that enqueues under its own key is told that no task was made", async () => {
  await using snap = await newEngine([poll])
  const { warnings } = await snap.ended(await poll.delay(undefined, { key: "k" }))
  expect(warnings).toEqual([expect.stringContaining("no task was made")])
})

test("the commands debounce, free a key, warn of a retry whose key has passed on, and carry keys along", async () => {
  await using store = await newDatabase()
  const snap = (line, db = store.db) => cli([...line.split(" "), "--db", db], { cwd: store.folder })
  await snap("enqueue job 1 --key k --debounce 1h --max-wait 2h")
  expect((await snap("enqueue job 2 --key k --debounce 1h")).stderr).toContain(
    "#1 has not started, and now has this input",
  )
  await snap("cancel 1")
  const latest = (await snap("enqueue job 3 --key k --key-lasts until-end")).stdout
  expect((await snap("retry 1")).stderr).toContain("its key has passed to #2")

  const copy = join(store.folder, "copy.db")
  await snap("export --output all.json")
  await snap("import all.json", copy)
  expect((await snap("enqueue job 4 --key k --key-lasts until-end", copy)).stdout).toBe(latest)
})

test("an occurrence that is caught up knows its own time in every attempt, and another task has none", async () => {
  await using snap = await newEngine([nightly], { start: false })
  const handler = toHandler(registered(nightly), "")
  for (const time of ["2020-01-01T00:00Z", "2020-01-03T00:00Z"])
    await snap.run(enqueueDue(handler, handler.schedule, Date.parse(time)))
  await snap.query("DELETE FROM snap.schedules")
  await nightly.delay(undefined, { key: "cron 1" })
  await snap.engine.start()
  const midnights = ["2020-01-02T00:00+09:00", "2020-01-03T00:00+09:00"].map((time) => new Date(time))
  expect(await Promise.all([1, 2, 3].map((number) => snap.engine.result(number)))).toEqual(
    [...midnights, undefined].map((time) => [time, time]),
  )
})

test("each name of a schedule stands for the fields that crontab gives it", () => {
  const textOf = (cron) => toHandler({ options: { name: "job", cron } }, "").schedule.text
  expect(["@hourly", "@MIDNIGHT", "@weekly", "@monthly", "@yearly", "@annually"].map(textOf)).toEqual(
    ["0 * * * *", "0 0 * * *", "0 0 * * 0", "0 0 1 * *", "0 0 1 1 *", "0 0 1 1 *"].map(textOf),
  )
  expect(() => textOf("@reboot")).toThrow("The names are @hourly")
})
