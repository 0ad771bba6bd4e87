import { describe, expect, test } from "bun:test"
import { chmodSync, copyFileSync, existsSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import * as Effect from "effect/Effect"
import { catchUpIndex } from "../../src/store/agents/search.ts"
import { enqueueIfClaimed, saveCheckpointIfClaimed, saveOutput } from "../../src/store/tasks/attempts.ts"
import { enqueueGraph } from "../../src/store/tasks/enqueue.ts"
import { settle } from "../../src/store/tasks/settle.ts"
import { backUp } from "../../src/store/transfer/backup.ts"
import { exportSnapshot } from "../../src/transfer/export.ts"
import { readBackup, restoreBackup } from "../../src/transfer/restore.ts"
import { root, snap, tempFolder } from "../support/cli.ts"
import { connect, dialects } from "../support/database.ts"
import { writeProject } from "../support/engine.ts"
import { journal, startWorker, until } from "../support/processes.ts"
import { claim, completed, draft, statuses } from "../support/store.ts"
import { newStore, refusal, snapshot, task } from "./support.ts"

const restore = (store, file, keep = join(store.folder, `kept-${crypto.randomUUID()}.db`)) =>
  store.run(Effect.scoped(Effect.flatMap(readBackup(file), (backup) => restoreBackup(backup, keep))))
const backupOf = async (store) => {
  const file = join(store.folder, `backup-${crypto.randomUUID()}.db`)
  await store.run(backUp(file))
  return file
}
const add = (store, count) =>
  store.run(
    enqueueGraph(
      Array.from({ length: count }, () => draft()),
      {},
    ),
  )
const modeOf = (file) => statSync(file).mode & 0o777

/** Its first run waits until it is stopped. */
const project = (folder) =>
  writeProject(folder, {
    "workflows/job.ts": `IMPORTS
      import { appendFileSync, existsSync } from "node:fs"
      export const job = task({ name: "job" }, async () => {
        const log = ${JSON.stringify(join(folder, "journal"))}
        const isFirst = !existsSync(log)
        appendFileSync(log, process.pid + "\\n")
        if (isFirst) await new Promise((wake) => setTimeout(wake, 60_000))
        return isFirst ? "old" : "new"
      })`,
  })

describe.each(dialects)("on %s", (dialect) => {
  test("a restore gives back the backup whole, and what it kept undoes it", async () => {
    await using store = await newStore(dialect)
    await store.import(snapshot({ tasks: [task("plan", { title: "Plan the harvest" })] }))
    await add(store, 450)
    await store.run(settle((await claim(store, 430)).map((token) => completed(token))))
    const [before, backup] = [await store.dump(), await backupOf(store)]
    await store.run(settle((await claim(store, 5)).map((token) => completed(token))))
    await add(store, 2)
    const after = await store.dump()

    const { kept, ...report } = await restore(store, backup)
    expect(report).toMatchObject({ tasks: 451, interrupted: 0, revoked: 0, keyProblem: null })
    expect(await store.dump()).toEqual({ ...before, lastNumber: 453 })
    await restore(store, kept)
    expect(await store.dump()).toEqual(after)
    expect(await refusal(restore(store, backup, kept))).toContain("exists already")
    expect(await store.dump()).toEqual(after)
  })

  test("claims from before a restore write nothing, even once the same worker has claimed again", async () => {
    await using store = await newStore(dialect)
    await add(store, 2)
    const [inBackup] = await claim(store, 1)
    await store.query(
      `INSERT INTO snap.reservations (task_num, attempt, ticket, nano_usd) VALUES (${inBackup.num}, 1, 1, 250000000)`,
    )
    expect((await store.snap("budget", "set", "day", "1")).code).toBe(0)
    const backup = await backupOf(store)
    const [later] = await claim(store, 1)

    expect(await restore(store, backup)).toMatchObject({ interrupted: 1, revoked: 2, forfeitedUsd: 0.25 })
    expect(await store.query("SELECT status, failures FROM snap.tasks")).toEqual(
      Array(2).fill({ status: "pending", failures: 0 }),
    )
    expect(JSON.stringify((await store.snap("budget", "--json")).json())).toContain('"spentUsd":0.25')
    expect(await claim(store, 2)).toHaveLength(2)
    for (const token of [inBackup, later]) {
      expect(await store.run(settle([completed(token)]))).toEqual([])
      expect(await store.run(saveCheckpointIfClaimed(token, { kind: "step", step: "a", state: "1" }))).toBe(false)
      expect(await store.run(enqueueIfClaimed(token, [draft()], {}))).toBeUndefined()
      await store.run(saveOutput(token, { write: [{ position: 1, stream: "stdout", text: "old" }] }))
    }
    expect(await store.query("SELECT * FROM snap.output")).toEqual([])
    expect(await statuses(store)).toEqual(["running", "running"])
  })

  test("the guide's drill and restore work beside a worker, which goes on with the restored tasks", async () => {
    await using store = await newStore(dialect)
    const file = project(store.folder)
    const guide = readFileSync(join(root, "docs/production.md"), "utf8").split("### A drill")[1].split("\n## ")[0]
    const [drill, real] = [...guide.matchAll(/```sh\n(.*?)\n```/gs)].map(([, lines]) => lines.split("\n"))
    const run = async (lines) => {
      for (const line of lines) {
        const ran = await snap(line.split(" ").slice(1), { cwd: store.folder, env: { SNAP_DB: store.db } })
        expect({ line, ...ran }).toMatchObject({ code: 0 })
      }
    }
    await add(store, 1)
    await run(drill)
    await using _worker = await startWorker(store.db, file)
    await until(() => journal(join(store.folder, "journal")).length === 1)
    await run(real)
    await until(async () => (await statuses(store))[0] === "completed")
    expect(await store.column("SELECT result FROM snap.tasks")).toEqual(['"new"'])
    expect(existsSync(join(store.folder, "backups/replaced.db"))).toBe(true)
  })

  test("a gzipped backup of the first release is restored, and its missing key is named", async () => {
    await using store = await newStore(dialect)
    const report = await restore(store, join(root, "test/surface/databases/0.1.0.db.gz"))
    expect(report).toMatchObject({ kept: null, keyProblem: expect.stringContaining("SNAP_SECRET_KEY") })
    expect(await store.column("SELECT id FROM snap.tasks")).toContain("changelog")
    expect(await statuses(store)).not.toContain("running")
    expect(existsSync(`${store.db}.key`)).toBe(false)
  })

  test("copies of a private database are private", async () => {
    await using store = await newStore(dialect)
    await add(store, 1)
    if (dialect === "sqlite") chmodSync(store.db, 0o600)
    const [backup, fresh, earlier] = [await backupOf(store), join(store.folder, "new.json"), store.file("{}")]
    for (const file of [fresh, earlier]) await store.run(exportSnapshot({ file }))
    const { kept } = await restore(store, backup)
    expect([backup, fresh, earlier, kept].map(modeOf)).toEqual(Array(4).fill(0o600))
  })
})

test("a new database is as private as its backup, and a restored task can be searched for", async () => {
  await using store = await newStore()
  await store.import(snapshot({ tasks: [task("plan", { title: "Plan the harvest" })] }))
  await store.run(catchUpIndex)
  const [backup, db] = [await backupOf(store), join(store.folder, "new/snap.db")]
  chmodSync(backup, 0o400)
  expect((await snap(["restore", backup, "--db", db])).stdout).toContain("nothing to keep")
  expect(modeOf(db)).toBe(0o600)
  await using restored = connect(db)
  await restored.run(catchUpIndex)
  expect(await restored.query("SELECT 1 FROM snap_tasks_fts WHERE snap_tasks_fts MATCH 'harvest'")).toHaveLength(1)
})

test("a file that is damaged, or no backup, changes nothing", async () => {
  await using store = await newStore()
  await add(store, 300)
  const [before, bytes] = [await store.dump(), readFileSync(await backupOf(store))]
  for (const [content, cause] of [
    [bytes.subarray(0, bytes.length / 2), /malformed|damaged/],
    [Buffer.from(bytes).fill(7, bytes.length - 8192), /malformed|damaged/],
    ["", /snap backup|empty/],
    [snapshot({}), /use "snap import"/],
  ]) {
    expect(await refusal(restore(store, store.file(content)))).toMatch(cause)
  }
  expect((await store.snap("restore", store.db)).stderr).toContain("is the database itself")
  expect(await store.dump()).toEqual(before)
})

test.each(["whole", "overwritten", "garbled", "deleted"])(
  "a crashed database whose file is %s is restored, and kept with its log",
  async (state) => {
    await using store = await newStore()
    await add(store, 3)
    const backup = await backupOf(store)
    await store.query("PRAGMA wal_checkpoint(TRUNCATE)")
    await add(store, 300)
    await store.query("PRAGMA wal_checkpoint(TRUNCATE)")
    await add(store, 1)
    using folder = tempFolder()
    const db = join(folder.path, "snap.db")
    // By another process, since closing a file here would drop this one's locks on it.
    for (const suffix of ["", "-wal"]) Bun.spawnSync(["cp", store.db + suffix, db + suffix])
    const log = readFileSync(`${db}-wal`)
    if (state === "overwritten") copyFileSync(backup, db)
    if (state === "garbled") writeFileSync(db, readFileSync(db).fill(7, 4096))
    if (state === "deleted") rmSync(db)

    const { kept } = (await snap(["restore", backup, "--db", db, "--json"])).json()
    await using restored = connect(db)
    expect(await statuses(restored)).toHaveLength(3)
    expect(await restored.query("PRAGMA integrity_check")).toEqual([{ integrity_check: "ok" }])
    if (state !== "whole")
      return expect(readFileSync(state === "deleted" ? kept : `${kept}-wal`).equals(log)).toBe(true)
    await using replaced = connect(kept)
    expect(await statuses(replaced)).toHaveLength(304)
  },
)

test.each(["deleted", "replaced"])(
  "a worker whose file is %s says so and stops, and others refuse to write",
  async (fate) => {
    await using store = await newStore()
    const backup = await backupOf(store)
    await using worker = await startWorker(store.db, project(store.folder))
    if (fate === "deleted") rmSync(store.db)
    else renameSync(backup, store.db)
    expect(await worker.ended()).toMatchObject({ code: 1, stderr: expect.stringContaining(`was ${fate}`) })
    expect(await refusal(add(store, 1))).toContain(`was ${fate}`)
  },
)
