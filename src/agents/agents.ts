/**
 * The `Agents` service: the work of agents and people on the task graph, under the project's playbooks and gates. A task
 * is named by its id, or by its number as text. Each change happens whole or not at all.
 */

import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { type DependencyCycle, type SecondParent, TaskNotFound, type UnknownDependency } from "../graph/errors.ts"
import { warn } from "../graph/warnings.ts"
import type { InputError } from "../input/error.ts"
import { toIso } from "../input/time.ts"
import type { BudgetExceeded } from "../spend/budgets.ts"
import { expireAgentLeases, heartbeat } from "../store/agents/leases.ts"
import { getRecord, reread, type TaskRecord } from "../store/agents/records.ts"
import { Database } from "../store/connection/database.ts"
import type { StoreError } from "../store/connection/errors.ts"
import type { SecretKeyError } from "../store/connection/vault.ts"
import type { InvalidInput } from "../tasks/enqueue.ts"
import type { TaskFileError } from "../tasks/files/catalog.ts"
import { lazily } from "../tasks/operations.ts"
import { type Actor, actorOf, type NamedActor, person, requireAgent } from "./actor.ts"
import { attach, detach, type NewAttachment } from "./attachments.ts"
import { blockByHand, claimByHand, completeByHand, restartByHand, startByHand, unblockByHand } from "./by-hand.ts"
import { type ProjectOptions, watchProject } from "./config/load.ts"
import { connect, disconnect, warnOfReset } from "./connect.ts"
import { createTask, splitTask } from "./create.ts"
import { pendingGates } from "./gates.ts"
import { addLink, unlink } from "./links.ts"
import { claimNext, resolveClaimFilter } from "./next.ts"
import { leaseOf, Project } from "./project.ts"
import { type AttachmentChoice, describeTask, listTasks, readAttachments } from "./reading.ts"
import { invalid, type Refusal } from "./refusal.ts"
import { type Deletion, deleteTask } from "./remove.ts"
import { search } from "./search.ts"
import { actorOn } from "./task-playbooks.ts"
import { taskHistory } from "./tracking.ts"
import { type Change, claimTask, completeTask, updateTask } from "./update.ts"
import {
  type Agent,
  type AgentCaller,
  type AgentTask,
  type AgentTaskChanged,
  type AgentTaskDetails,
  type AgentTaskFields,
  type AgentTaskFilter,
  type AgentTaskHistory,
  type Caller,
  type ChangeWarnings,
  type ClaimFilter,
  type NewAgentTask,
  type Person,
  type SearchHit,
  type SearchOptions,
  type TaskAttachment,
  type TaskLink,
  toAgentTask,
  type UnmetGate,
} from "./views.ts"

export { Refusal, type RefusalCode } from "./refusal.ts"

/** Any operation may be refused by a rule, or find no such task. */
type Outcome<A, E = never> = Effect.Effect<A, E | Refusal | TaskNotFound | StoreError>

/** Starting a task needs room in its budgets, and storing a result that has secrets needs their key. */
type MoveError = BudgetExceeded | SecretKeyError
type CheckError = TaskFileError | InvalidInput | UnknownDependency | LinkError | SecretKeyError
type LinkError = DependencyCycle | SecondParent

interface Forcing {
  /** Overrides gates that only warn, and for an agent also another's claim and open blockers. */
  readonly force?: boolean | undefined
}

/** What to change in a task. */
export interface AgentTaskChange extends Omit<Change, "fields"> {
  readonly fields?: AgentTaskFields | undefined
}

/** The operations of {@link Agents}. A task is named by its id, or by its number as text. */
export interface AgentsService {
  /** Registers an agent. `force` takes over an id that is connected, with its claims. */
  readonly connect: (agent?: {
    readonly id?: string | undefined
    readonly tags?: ReadonlyArray<string> | undefined
    readonly playbook?: string | undefined
    readonly overlays?: ReadonlyArray<string> | undefined
    readonly force?: boolean | undefined
  }) => Outcome<Agent>
  /** Keeps a connected agent's claims alive, as every other call in its name does. */
  readonly heartbeat: (agent: AgentCaller & { readonly id: string }) => Outcome<void>
  /** Removes an agent and its marks. Its tasks go to `finalStatus`, or else back to the queue. */
  readonly disconnect: (
    agent: string,
    options?: { readonly finalStatus?: string | undefined },
  ) => Outcome<{ readonly tasks: number; readonly marks: number; readonly status: string }, MoveError>

  /** A task as it is now. */
  readonly get: (task: string) => Outcome<AgentTask>
  /** A task with its parent, prerequisites and subtasks, and the results that it can build on. */
  readonly describe: (task: string) => Outcome<AgentTaskDetails>
  /** A task's moves and edits, and where its time went. */
  readonly history: (task: string) => Outcome<AgentTaskHistory>
  /** A page of the agent tasks that match, best first. A query has words, "phrases", `pre*`, AND, OR and NOT. */
  readonly search: (
    query: string,
    options?: SearchOptions,
  ) => Outcome<{ readonly hits: ReadonlyArray<SearchHit>; readonly hasMore: boolean }>
  /** A page of tasks. */
  readonly list: (
    filter?: AgentTaskFilter,
  ) => Outcome<{ readonly tasks: ReadonlyArray<AgentTask>; readonly hasMore: boolean }>
  /** A task's attachments, by type and then in the order of their adding. */
  readonly attachments: (
    task: string,
    choice?: AttachmentChoice,
  ) => Outcome<ReadonlyArray<TaskAttachment & { readonly createdAt: string; readonly content: string | undefined }>>
  /** What a task still needs before the caller can take it out of its status and phase. */
  readonly unmetGates: (by: Caller, task: string) => Outcome<ReadonlyArray<UnmetGate>, SecretKeyError>

  /** Adds a task, in the first status of the caller's playbook. */
  readonly create: (
    by: Caller,
    task: NewAgentTask,
  ) => Outcome<
    {
      readonly task: AgentTask
      readonly warnings: Pick<ChangeWarnings, "phase" | "tags"> & { readonly title: ReadonlyArray<string> }
    },
    LinkError
  >
  /** Adds subtasks with the task's priority and project, each depending on the one before. */
  readonly split: (
    by: Caller,
    task: string,
    titles: ReadonlyArray<string>,
  ) => Outcome<ReadonlyArray<AgentTask>, LinkError>
  /** Adds a note, which is an attachment of the type `note`. */
  readonly note: (by: Caller, task: string, text: string) => Outcome<{ readonly sequence: number }, SecretKeyError>
  /** Enqueues the code tasks that a task's unmet gates ask for, and gives them. `paths` define them; default: `workflows/`. */
  readonly check: (
    by: Caller,
    task: string,
    options?: { readonly paths?: ReadonlyArray<string> | undefined },
  ) => Outcome<ReadonlyArray<AgentTask>, CheckError>
  /** Changes a task's fields, attachments, holder and status at once, if its playbook and gates allow. */
  readonly update: (by: Caller, task: string, change: AgentTaskChange) => Outcome<AgentTaskChanged, MoveError>
  /** Hides a task, or with `obliterate` erases it. Gives the ids of all that went. */
  readonly delete: (by: Caller, task: string, options?: Deletion) => Outcome<ReadonlyArray<string>>
  /** Attaches the same thing to each task, or to none. */
  readonly attach: (
    by: Caller,
    tasks: string | ReadonlyArray<string>,
    attachment: NewAttachment,
  ) => Outcome<ReadonlyArray<TaskAttachment & { readonly warnings: ReadonlyArray<string> }>, SecretKeyError>
  /** Removes a task's attachments of one type, and with `deleteFiles` the files that snap stored for them. */
  readonly detach: (
    by: Caller,
    task: string,
    type: string,
    options?: { readonly deleteFiles?: boolean | undefined },
  ) => Outcome<{ readonly count: number; readonly files: number }>
  /** Adds an edge such as `needs`, `blocks` or `contains`, and says whether it is new. */
  readonly link: (link: TaskLink) => Outcome<boolean, LinkError>
  /** Removes an edge, and says whether it was there. */
  readonly unlink: (link: TaskLink) => Outcome<boolean>

  /** Takes a task into the first active status that its own leads to. Its holder may repeat this harmlessly. */
  readonly claim: (by: Caller, task: string, options?: Forcing) => Outcome<AgentTaskChanged, MoveError>
  /** Claims what was assigned to the caller, or else the best ready task that suits it, if there is one. */
  readonly claimNext: (
    by: Caller & { readonly id: string },
    filter?: ClaimFilter,
  ) => Outcome<{ readonly task: AgentTask; readonly prompts: ReadonlyArray<string> } | undefined, MoveError>
  /** Completes a task, which an agent must have started. The tasks after it get `result`, which is stored as JSON. */
  readonly complete: (
    by: Caller,
    task: string,
    options?: Forcing & { readonly result?: unknown },
  ) => Outcome<AgentTask, MoveError>

  /** Starts a task that is waiting or set aside, by whatever way its playbook leads to work. */
  readonly start: (by: Person, task: string, options?: Forcing) => Outcome<AgentTask, MoveError>
  /** Sets a task aside until it is unblocked. */
  readonly block: (by: Person, task: string, reason: string, options?: Forcing) => Outcome<AgentTask, MoveError>
  /** Returns a task that was set aside to the queue. */
  readonly unblock: (by: Person, task: string, options?: Forcing) => Outcome<AgentTask, MoveError>
  /** Returns a started or ended task to the queue, whoever holds it and whatever its gates say. */
  readonly restart: (by: Person, task: string) => Outcome<AgentTask>
}

/** Runs an operation on a database and under a project's configuration. */
type Run = <A, E>(operation: Effect.Effect<A, E, Database | Project>, by?: Caller) => Effect.Effect<A, E | StoreError>

/** A stored task has more fields, such as its result, that only their own rules may write. */
const settable = (fields: AgentTaskFields): Required<AgentTaskFields> => {
  const { title, description, phase, priority, points, timeEstimateMs, project, dueDate, verifyCommand } = fields
  const { tags, neededTags, wantedTags } = fields
  const lists = { tags, neededTags, wantedTags }
  return { title, description, phase, priority, points, timeEstimateMs, project, dueDate, verifyCommand, ...lists }
}

const idsOf = (tasks: ReadonlyArray<TaskRecord>): Array<string> => tasks.map(({ id }) => id)
const toViews = Effect.map((tasks: ReadonlyArray<TaskRecord>) => tasks.map(toAgentTask))
const current = (task: TaskRecord) => Effect.map(reread(task), toAgentTask)

const toChanged = (changed: Effect.Success<ReturnType<typeof updateTask>>): AgentTaskChanged => ({
  ...changed,
  task: toAgentTask(changed.task),
  unblocked: idsOf(changed.unblocked),
  advanced: idsOf(changed.advanced),
})

const toHistory = (history: Effect.Success<ReturnType<typeof taskHistory>>): AgentTaskHistory => ({
  events: [...history.intervals, ...history.edits.map((edit) => ({ ...edit, status: null }))]
    .sort((a, b) => a.at - b.at)
    .map(({ at, status, phase, workerId, reason }) => ({ at: toIso(at), status, phase, by: workerId, reason })),
  timeByStatusMs: history.millisByStatus,
  timeByWorkerMs: history.millisByWorker,
})

/** Nothing else here loads task files, and nothing should pay for the means to. */
const enqueueChecks = lazily(async () => (await import("./code-tasks.ts")).enqueueChecks)

const asJson = (result: unknown): Effect.Effect<string | undefined, Refusal> =>
  Effect.try({
    try: () => JSON.stringify(result),
    catch: (error) => invalid("result", `The result cannot be stored as JSON: ${String(error)}`),
  })

const make = (run: Run): AgentsService => {
  const as = <A, E>(by: Caller, operation: (actor: Actor) => Effect.Effect<A, E, Database | Project>) =>
    run(Effect.flatMap(actorOf(by), operation), by)
  const byHand = <E>(by: Person, move: (actor: NamedActor) => Effect.Effect<TaskRecord, E, Database | Project>) =>
    run(person(by.id).pipe(Effect.flatMap(move), Effect.flatMap(current)))

  return {
    connect: (joining = {}) =>
      run(
        connect(joining).pipe(
          Effect.tap(({ tagWarnings, reset }) => Effect.andThen(Effect.forEach(tagWarnings, warn), warnOfReset(reset))),
          Effect.map(
            ({ agent: { id, tags, playbook, overlays } }): Agent => ({ kind: "agent", id, tags, playbook, overlays }),
          ),
        ),
      ),
    heartbeat: (agent) => run(Effect.asVoid(requireAgent(agent.id)), agent),
    disconnect: (agent, { finalStatus } = {}) =>
      run(
        Effect.map(disconnect(agent, { finalStatus }), ({ tasks, marks, finalStatus }) => ({
          tasks,
          marks,
          status: finalStatus,
        })),
      ),
    get: (task) => run(Effect.map(getRecord(task), toAgentTask)),
    describe: (task) => run(describeTask(task)),
    history: (task) => run(Effect.map(taskHistory(task), toHistory)),
    search: (query, options) => run(search(query, options)),
    list: (filter) => run(listTasks(filter)),
    attachments: (task, choice) => run(readAttachments(task, choice)),
    unmetGates: (by, reference) =>
      as(
        by,
        Effect.fnUntraced(function* (actor: Actor) {
          const task = yield* getRecord(reference)
          return task.name === null ? yield* pendingGates(yield* actorOn(actor, task), task) : []
        }),
      ),
    create: (by, { id, parent, dependsOn, ...fields }) =>
      as(by, (actor) => createTask(actor, { ...settable(fields), id, dependsOn }, parent)).pipe(
        Effect.map(({ task, phaseWarnings, tagWarnings, titleWarning }) => ({
          task: toAgentTask(task),
          warnings: { phase: phaseWarnings, tags: tagWarnings, title: titleWarning ? [titleWarning] : [] },
        })),
      ),
    split: (by, task, titles) => as(by, (actor) => toViews(splitTask(actor, task, titles))),
    note: (by, task, content) =>
      as(by, (actor) => attach(actor, [task], { type: "note", content, mode: "append" })).pipe(
        Effect.map(([note]) => ({ sequence: note?.sequence ?? 0 })),
      ),
    check: (by, task, { paths = [] } = {}) => as(by, (actor) => toViews(enqueueChecks(actor, task, paths))),
    update: (by, task, change) =>
      as(by, (actor) => updateTask(actor, task, { ...change, fields: settable(change.fields ?? {}) })).pipe(
        Effect.map(toChanged),
      ),
    delete: (by, reference, options) =>
      as(by, (actor) => deleteTask(actor, reference, options)).pipe(
        Effect.map(({ task, below }) => idsOf([task, ...below])),
      ),
    attach: (by, tasks, attachment) => as(by, (actor) => attach(actor, [tasks].flat(), attachment)),
    detach: (by, task, type, options) => as(by, (actor) => detach(actor, task, type, options?.deleteFiles)),
    link: (link) => run(addLink(link)),
    unlink: ({ from, to, type }) =>
      Effect.flatMap(run(unlink({ from: [from], to: [to] }, type)), ({ removed, unknownTasks: [task] }) =>
        task === undefined ? Effect.succeed(removed.length > 0) : Effect.fail(new TaskNotFound({ task })),
      ),
    claim: (by, task, options) => as(by, (actor) => Effect.map(claimTask(actor, task, options?.force), toChanged)),
    claimNext: (by, asked) =>
      run(
        Effect.gen(function* () {
          const filter = yield* resolveClaimFilter(asked)
          if (by.kind === "agent") {
            const taken = yield* claimNext(by.id, filter)
            return taken && { task: toAgentTask(taken.task), prompts: taken.prompts }
          }
          const task = yield* claimByHand(yield* person(by.id), by.id, filter)
          return task && { task: toAgentTask(task), prompts: [] }
        }),
        by,
      ),
    complete: (by, task, { force, result } = {}) =>
      Effect.flatMap(asJson(result), (json) =>
        by.kind === "person"
          ? byHand(by, (actor) => Effect.map(completeByHand(actor, task, { result: json, force }), (done) => done.task))
          : as(by, (actor) => Effect.map(completeTask(actor, task, json, force), (done) => toAgentTask(done.task))),
      ),
    start: (by, task, options) => byHand(by, (actor) => startByHand(actor, task, options?.force)),
    block: (by, task, reason, options) => byHand(by, (actor) => blockByHand(actor, task, reason, options?.force)),
    unblock: (by, task, options) => byHand(by, (actor) => unblockByHand(actor, task, options?.force)),
    restart: (by, task) => byHand(by, (actor) => restartByHand(actor, task)),
  }
}

/** Returns the tasks of silent agents to the queue, and then counts a request as a sign of life from its agent. */
export const beginRequest = Effect.fnUntraced(function* (agent: string | undefined) {
  yield* expireAgentLeases
  if (agent !== undefined) yield* heartbeat(agent, leaseOf(yield* Project))
})

/** Works on agent tasks as an agent or a person, under the project's playbooks and gates. */
export class Agents extends Context.Service<Agents, AgentsService>()("snap/Agents") {
  /** {@link Agents.layer} with a chosen configuration file, or folder for attached files. */
  static readonly layerWith = (
    options: Pick<ProjectOptions, "config" | "mediaDir">,
  ): Layer.Layer<Agents, InputError, Database> =>
    Layer.effect(
      Agents,
      Effect.gen(function* () {
        const database = yield* Database
        const project = yield* watchProject({ ...options, db: database.file })
        return make((operation, by) =>
          beginRequest(by?.kind === "agent" ? by.id : undefined).pipe(
            Effect.andThen(operation),
            Effect.provideServiceEffect(Project, project),
            Effect.provideService(Database, database),
          ),
        )
      }),
    )

  /** Follows the configuration of the project in the working folder, as `snap mcp` does, and edits to it. */
  static readonly layer: Layer.Layer<Agents, InputError, Database> = Agents.layerWith({})
}

/** Provides {@link Agents} to one request of a face, which has read the configuration and calls {@link beginRequest} itself. */
export const provideAgents = <A, E, R>(request: Effect.Effect<A, E, R>) =>
  Effect.provideServiceEffect(
    request,
    Agents,
    Effect.zipWith(Database, Project, (database, project) =>
      make((operation) =>
        Effect.provideContext(operation, Context.add(Context.make(Database, database), Project, project)),
      ),
    ),
  )
