import { codeDrafter } from "../../src/define/drafts.ts"
import { claimReady } from "../../src/store/tasks/claim.ts"

export const draft = (options = {}, name = "job") => codeDrafter({ name }, options)(null)

export const jobs = [{ name: "job", maxRetries: 1, limits: [] }]

/** Claims as a worker, and gives tokens. */
export const claim = async (store, count, { workerId = "w", lease = 60_000, kinds = jobs } = {}) =>
  (await store.run(claimReady({ workerId, lease }, kinds, { count }))).claims.map(({ num, attempt }) => ({
    num,
    attempt,
    workerId,
  }))

export const completed = (token, result = "1") => ({ ...token, outcome: "completed", status: "completed", result })
export const failed = (token, status = "failed") => ({
  ...token,
  outcome: "failed",
  status,
  error: '{"name":"Error","message":"no"}',
})

export const statuses = async (store) =>
  (await store.query("SELECT status FROM snap.tasks ORDER BY num")).map((row) => row.status)
