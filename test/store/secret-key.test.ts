import { afterEach, describe, expect, test } from "bun:test"
import { existsSync, rmSync } from "node:fs"
import { keyStanding, seal } from "../../src/store/connection/vault.ts"
import { enqueueGraph } from "../../src/store/tasks/enqueue.ts"
import { encode } from "../../src/values/codec.ts"
import { snap } from "../support/cli.ts"
import { connect, dialects, newDatabase } from "../support/database.ts"
import { draft } from "../support/store.ts"

afterEach(() => {
  delete process.env.SNAP_SECRET_KEY
})

const addSecret = async (db) => {
  await using store = connect(db)
  const input = await store.run(seal(encode({ password: "hunter2" }, "input")))
  await store.run(enqueueGraph([{ ...draft(), input }], {}))
}

describe.each(["has a fingerprint", "is older than fingerprints"])("a database that %s", (age) => {
  const withSecret = async (dialect) => {
    const store = await newDatabase(dialect)
    await addSecret(store.db)
    if (age.includes("older")) await store.query("DELETE FROM snap.secret_key")
    return store
  }

  test("gets no second key file until that is asked for, and its unreadable tasks stay a problem", async () => {
    await using store = await withSecret("sqlite")
    rmSync(`${store.db}.key`)
    await expect(addSecret(store.db)).rejects.toThrow(/key for stored secrets is missing.*snap new-key/)
    expect(existsSync(`${store.db}.key`)).toBe(false)

    expect((await snap(["new-key", "--db", store.db])).code).toBe(0)
    await addSecret(store.db)
    expect(await store.run(keyStanding)).toMatchObject({
      level: "problem",
      message: expect.stringContaining("unfinished"),
    })
    await store.query("UPDATE snap.tasks SET ended_at = 1 WHERE num = 1")
    expect((await store.run(keyStanding)).level).toBe("warning")
  })

  test.each(dialects)("refuses another SNAP_SECRET_KEY on %s", async (dialect) => {
    process.env.SNAP_SECRET_KEY = "the key of the first machine"
    await using store = await withSecret(dialect)
    process.env.SNAP_SECRET_KEY = "the key of the second machine"
    await expect(addSecret(store.db)).rejects.toThrow("is not the one that this database's secrets were stored with")
    expect((await store.run(keyStanding)).level).toBe("problem")
    process.env.SNAP_SECRET_KEY = "the key of the first machine"
    await addSecret(store.db)
    expect((await store.run(keyStanding)).level).toBe("ok")
    expect(await store.query("SELECT id FROM snap.secret_key")).toHaveLength(1)
  })
})
