/** One task. */

import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import { type Category, hasEnded } from "../../graph/status.ts"
import { shownBudgets } from "../../spend/budgets.ts"
import { spendBy } from "../../spend/report.ts"
import { attachmentsOf } from "../../store/agents/attachments.ts"
import { getRecord, type TaskRecord } from "../../store/agents/records.ts"
import { now } from "../../store/connection/database.ts"
import { budgetsOver } from "../../store/spend/budgets.ts"
import { outputOf } from "../../store/tasks/attempts.ts"
import { getTask } from "../../store/tasks/rows.ts"
import { describeTask } from "../../tasks/describe.ts"
import { plainText } from "../../values/plain-text.ts"
import { person } from "../actor.ts"
import { contentOf } from "../attachments.ts"
import { legalFrom } from "../by-hand.ts"
import { exitsOf } from "../playbooks/playbook.ts"
import { actorOn } from "../task-playbooks.ts"
import { listed, makeCategorizer } from "./lists.ts"
import type { Query, Verb } from "./queries.ts"

class NoSuchAttachment extends Data.TaggedError("NoSuchAttachment") {
  override readonly message = "The task has no such attachment."
}

/** The buttons worth showing. Whether a move is allowed is decided when it is made. */
const verbsFor = ({ name, category, status, blocked, runId }: TaskRecord): Array<Verb> => {
  const may = (from: ReadonlyArray<Category>): boolean => name === null && from.includes(category)
  const offers: Array<readonly [Verb, boolean]> = [
    ["complete", may(legalFrom.complete) && blocked === 0],
    ["start", may(legalFrom.start) && blocked === 0],
    ["retry", name !== null && (category === "failed" || status === "cancelled")],
    ["resume", category === "paused"],
    ["pause", name !== null && category === "waiting"],
    ["release", may(legalFrom.restart)],
    ["cancel", !hasEnded(category)],
    ["delete", name === null && runId === null],
  ]
  return offers.flatMap(([verb, isOffered]) => (isOffered ? [verb] : []))
}

/** All that is known of a task, but for its output and the contents of its attachments. */
export const task = Effect.fnUntraced(function* (input: Query<"task">) {
  const [record, categoryOf] = [yield* getRecord(input.task), yield* makeCategorizer]
  const details = yield* describeTask(record.id)
  const withCategory = <A extends { readonly status: string | null }>(each: A) => ({
    ...each,
    category: categoryOf(each.status ?? ""),
  })
  const { description, points, assignee, project, neededTags, wantedTags, dueDate, verifyCommand } = record
  return {
    ...listed(record, yield* now),
    ...details,
    ...{ description, points, assignee, project, neededTags, wantedTags, dueDate, verifyCommand },
    dependencies: details.dependencies.map(withCategory),
    dependents: details.dependents.map(withCategory),
    events: details.events.map(withCategory),
    attachments: yield* attachmentsOf([record.num]),
    spend: yield* spendBy("model", { subtree: record.num }),
    budgets: yield* shownBudgets(yield* budgetsOver(record.num)),
    verbs: verbsFor(record),
    moves:
      record.name === null
        ? exitsOf((yield* actorOn(yield* person(""), record)).playbook, record).map(({ status }) => status)
        : [],
  }
})

/** What an attempt has printed; by default the latest. */
export const output = Effect.fnUntraced(function* (input: Query<"output">) {
  const { num, attempt: latest } = yield* getTask(input.task)
  const attempt = input.attempt ?? latest
  const chunks = (yield* outputOf(num, { attempt, position: -1 }))
    .filter((chunk) => chunk.attempt === attempt)
    .map(({ stream, text }) => ({ stream, text: plainText(text.replace(/\r(?!\n)/g, "\n")) }))
  return { attempt, chunks }
})

/** An attachment's content, always as text inside JSON, so that no browser takes it for a page. */
export const attachment = Effect.fnUntraced(function* (input: Query<"attachment">) {
  const { num } = yield* getTask(input.task)
  const all = yield* attachmentsOf([num], { types: [input.type], withContent: true })
  const found = all.find(({ sequence }) => sequence === input.sequence)
  if (found === undefined) return yield* new NoSuchAttachment()
  return { content: yield* contentOf(found) }
})
