import { expect, test } from "bun:test"
import { chaos, long } from "../chaos/run.ts"
import { dialects } from "../support/database.ts"

test.each(dialects)(
  "on %s, a long chaos run breaks no promise",
  async (dialect) => {
    const outcome = await chaos({ dialect, seed: 7, ...long })
    console.log(outcome)
    expect(outcome.violations).toEqual([])
  },
  1_800_000,
)
