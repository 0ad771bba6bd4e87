/** Judges a chaos run from raw rows, the tasks' own journal and the LLM server's bill. It uses none of snap's logic. */
import { lease, limits, signalCount } from "./tasks.ts"

/** The lease, the two seconds for which an engine doubts others' leases after an outage of its own, and slack. */
const longestTakeover = lease + 2000 + 1500

const parse = (text) => (text === null ? undefined : JSON.parse(text))

const billFor = (calls) => calls.reduce((sum, call) => sum + call.usd, 0)

const overspending = async (query, { calls, budgetUsd, runBudgets }) => {
  const bill = billFor(calls)
  const dearest = calls.reduce((most, call) => Math.max(most, call.usd), 0)
  const byGraph = Map.groupBy(calls, ({ body }) => Number.parseInt(body.messages[0].content, 10))
  const [{ booked }] = await query("SELECT CAST(COALESCE(SUM(nano_usd), 0) AS BIGINT) AS booked FROM snap.costs")
  return [
    bill > budgetUsd && `budget: $${bill} was spent of a strict $${budgetUsd}`,
    bill > booked / 1e9 + 1e-9 && `budget: $${booked / 1e9} was booked of a bill of $${bill}`,
    ...runBudgets.map((limit, graph) => {
      const spent = billFor(byGraph.get(graph) ?? [])
      return spent > 0 && spent >= limit + dearest && `budget: graph ${graph} spent $${spent} of $${limit}`
    }),
  ].filter(Boolean)
}

/** Gives one line for each broken promise. */
export const findViolations = async ({ query, planned, journal, leftovers, takeovers, ...money }) => {
  const violations = []
  const tasks = (await query("SELECT num, name, title, status, attempt, input, result FROM snap.tasks")).map(
    (task) => ({
      ...task,
      input: parse(task.input),
      result: parse(task.result),
      label: task.title ?? parse(task.input).label,
    }),
  )
  const [byNum, byLabel] = [new Map(tasks.map((task) => [task.num, task])), Map.groupBy(tasks, (task) => task.label)]
  const events = await query("SELECT id, task_num, status, at FROM snap.events WHERE status IS NOT NULL ORDER BY id")
  const history = Map.groupBy(events, (event) => event.task_num)
  const attempts = Map.groupBy(
    await query("SELECT task_num, attempt, outcome FROM snap.attempts"),
    (attempt) => attempt.task_num,
  )
  const starts = Map.groupBy(journal, (entry) => entry.label)
  const completion = (task) => history.get(task.num).find((event) => event.status === "completed")

  if (tasks.length !== planned.size)
    violations.push(`lost or doubled: ${tasks.length} tasks are stored of ${planned.size}`)
  for (const [label, needs] of planned) {
    const [task] = byLabel.get(label) ?? []
    if (task?.status === "paused" && task.name === "spending") continue
    if (task?.status !== "completed" || !starts.has(label)) {
      violations.push(`lost: ${label} is ${task?.status}`)
      continue
    }

    const statuses = history.get(task.num).map((event) => event.status)
    const outcomes = (attempts.get(task.num) ?? []).filter(
      ({ outcome }) => outcome === "completed" || outcome === "expanded",
    )
    const resultAttempt =
      task.name === "adding" || task.name === null ? task.attempt : Number(task.result.split("@")[1])
    if (
      statuses.indexOf("completed") !== statuses.length - 1 ||
      outcomes.length !== 1 ||
      outcomes[0].attempt !== task.attempt ||
      resultAttempt !== task.attempt
    ) {
      violations.push(`second outcome: ${label} has the result ${task.result} after ${statuses.join(", ")}`)
    }

    if (task.name === "waiting") {
      const children = [0, 1].map((n) => byLabel.get(`${label}/${n}`)?.map(({ result }) => result))
      if (!task.result.endsWith(`@${[...children, ...Array(signalCount).keys()]}`))
        violations.push(`waits: ${task.result} lacks a signal or a child's result, or has one twice`)
    }

    const blockers = needs.flatMap((need) => byLabel.get(need) ?? [])
    const firstStart = history.get(task.num).find((event) => event.status === "running" || event.status === "working")
    const sawFinalResults = starts
      .get(label)
      .every(({ given }) => Bun.deepEquals(given.toSorted(), blockers.map((each) => each.result).sort()))
    if (!sawFinalResults || blockers.some((blocker) => !(completion(blocker)?.id < firstStart.id))) {
      violations.push(`early start: ${label} did not wait for ${needs.join(", ")}`)
    }
  }

  const running = new Map()
  for (const { task_num, status } of events.filter((event) => byNum.get(event.task_num).name === "limited")) {
    const { tenant } = byNum.get(task_num).input
    const lane = running.get(tenant) ?? new Set()
    running.set(tenant, lane)
    if (status !== "running") lane.delete(task_num)
    else if (lane.add(task_num).size > limits.concurrency)
      violations.push(`limit: ${lane.size} at once for tenant ${tenant}`)
  }
  const ratedStarts = events.filter((event) => event.status === "running" && byNum.get(event.task_num).name === "rated")
  ratedStarts.forEach(({ at }, index) => {
    if (at - ratedStarts[index - limits.rate.limit]?.at < limits.rate.per)
      violations.push(`limit: too many starts by ${at}`)
  })

  for (const millis of takeovers) if (millis > longestTakeover) violations.push(`slow takeover: ${millis} ms`)
  for (const { label, result } of tasks)
    if (String(result).startsWith("incomplete")) violations.push(`budget: ${label} completed without a refused call`)
  violations.push(...(await overspending(query, money)))
  if (leftovers.length > 0) violations.push(`processes left: ${leftovers.join(", ")}`)
  return violations
}
