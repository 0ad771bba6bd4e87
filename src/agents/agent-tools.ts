/**
 * The `AgentTools` service: what MCP's tools and the dashboard need beyond `Agents`. It is not exported from the package, so its shapes
 * may change. Its operations run under the `Project` of the request.
 */

import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { lostTasksOf } from "../store/agents/lost-claims.ts"
import { databaseVersion } from "../store/agents/query.ts"
import { reread } from "../store/agents/records.ts"
import { namedEdges, parentEdgesInto } from "../store/agents/relatives.ts"
import { Database } from "../store/connection/database.ts"
import { warningsOfTask } from "../store/tasks/warnings.ts"
import { liveEngines } from "../tasks/explain.ts"
import { onDatabase } from "../tasks/operations.ts"
import { actorOf, claimLimitOf } from "./actor.ts"
import { type Agents, beginRequest, provideAgents } from "./agents.ts"
import { type CodeRequest, definedTasks, enqueueCode } from "./code-tasks.ts"
import { connect, evictSilent, type Joining, switchOverlay } from "./connect.ts"
import { createTree, type TreeNode, type TreeShape } from "./create.ts"
import { giveFeedback, readFeedback } from "./feedback.ts"
import { agentLeasePass } from "./leases.ts"
import { link, relink, unlink } from "./links.ts"
import {
  outcomeOf,
  prerequisitesOfAll,
  projectTotals,
  relativesOf,
  tasksHeldBy,
  waitsOf,
  whyWaiting,
} from "./listings.ts"
import { listMarks, markFiles, takeMarkUpdates, unmarkFiles } from "./marks.ts"
import { warnOfUnknownStatuses, warnUnlessConnected } from "./mistyped.ts"
import { hasCandidates } from "./next.ts"
import { Project } from "./project.ts"
import { describeTables, query } from "./query.ts"
import { pageOfTasks } from "./reading.ts"
import { renameTask } from "./remove.ts"
import { holdersNear, listAgents } from "./roster.ts"
import { describeLoss, outlookFor } from "./standing.ts"
import { logMetrics, metricsOf, projectHistory, taskHistory, think } from "./tracking.ts"
import { type AgentTask, type Caller, toAgentTask } from "./views.ts"

const make = onDatabase({
  /** Returns silent agents' tasks to the queue, and counts a request as a sign of life from its agent. */
  beginRequest,
  /** One pass of the loop that returns silent agents' tasks to the queue. */
  leasePass: agentLeasePass,
  /** Gives a watcher that wakes after each change to the graph, for as long as the scope is open. */
  watchChanges: Database.use(({ changes }) => changes.watch()),
  /** The kind of database, and its name without a password. */
  database: Database.useSync(({ dialect, label }) => ({ dialect, label })),
  /** The version of SQLite or PostgreSQL. */
  databaseVersion,

  /** Registers an agent, and gives it with its playbook and its limit of claims. */
  connect: (joining: Joining) =>
    Effect.flatMap(connect(joining), (joined) =>
      Effect.map(claimLimitOf(joined.actor), (claimLimit) => ({ ...joined, claimLimit })),
    ),
  /** Turns one of an agent's overlays on or off. */
  switchOverlay,
  /** Disconnects every agent that has been silent for too long. */
  evictSilent,
  /** The connected agents, newest first. */
  listAgents,
  /** The holders of a task and of those within some edges of it, upstream for a negative depth. */
  holdersNear,
  /** The tasks that a worker holds, oldest claim first. */
  tasksHeldBy,
  /** The tasks that were taken from a worker, each with the words that tell it so. */
  tasksLostBy: (id: string) =>
    Effect.map(lostTasksOf(id), (tasks) => tasks.map((task) => ({ id: task.id, notice: describeLoss(id, task) }))),
  /** Whether a claim has anything to try. It takes no lock. */
  hasCandidates,
  /** The unfinished tasks that an agent is not offered, by the reason. */
  outlookFor,

  /** A task as it is now, even if it has been renamed. */
  reread: ({ number, id }: AgentTask) => Effect.map(reread({ num: number, id }), toAgentTask),
  /** A page of tasks, with no warning of mistyped names. */
  pageOfTasks,
  /** What holds a task back, and each edge that it waits or waited on. */
  waitsOf,
  /** Why a task is not running, in words; `null` if it is not waiting. */
  whyWaiting,
  /** A task's result once it has succeeded, with secrets masked, or else its error and why it was stopped. */
  outcomeOf,
  /** The warnings that are kept with a task. */
  warningsOf: ({ number }: AgentTask) => Effect.map(warningsOfTask(number), (kept) => kept.map(({ text }) => text)),
  /** The tasks within some edges of a task, nearest first. A negative depth is unlimited. */
  relativesOf,
  /** What any of some tasks waited for, and whether there is more than the limit. */
  prerequisitesOfAll,
  /** The edges between tasks, which are given by number. */
  edges: namedEdges,
  /** The edge from each task's parent, by number. */
  parentEdgesInto,
  /** Runs one read-only SELECT. */
  query,
  /** The tables that `query` sees. */
  describeTables,
  /** Warns of each status that nothing has. */
  warnOfUnknownStatuses,
  /** Warns of an id that no worker has. */
  warnUnlessConnected,

  /** Adds a whole tree of tasks or none of it. */
  createTree: (by: Caller, tree: TreeNode, shape: TreeShape) =>
    Effect.flatMap(actorOf(by), (actor) => createTree(actor, tree, shape)).pipe(
      Effect.map((made) => ({ ...made, root: toAgentTask(made.root), tasks: made.tasks.map(({ id }) => id) })),
    ),
  /** Gives a task another id, and gives the old one. */
  rename: renameTask,
  /** Links each of some tasks to each of some others. A pair that fails leaves the rest. */
  link,
  /** Removes the edges of a type between two sides. */
  unlink,
  /** Removes some edges and adds others, all or nothing. */
  relink,

  /** The code tasks that agents may enqueue. */
  definedTasks,
  /** Enqueues one of them, perhaps as the check for a gate. */
  enqueue: (by: Caller, catalog: Parameters<typeof enqueueCode>[1], request: CodeRequest) =>
    Effect.flatMap(actorOf(by), (actor) => enqueueCode(actor, catalog, request)).pipe(
      Effect.map(({ task, existed }) => ({ task: toAgentTask(task), existed })),
    ),
  /** Whether a running engine takes code tasks of a name. */
  isServed: (name: string) =>
    Effect.map(liveEngines, (all) =>
      all.some(({ runId, taskNames }) => runId === null && Object.hasOwn(taskNames, name)),
    ),

  /** Marks the files that nobody else has, and says who has the others. */
  markFiles,
  /** Removes an agent's marks on files, or those tied to a task. */
  unmarkFiles: (by: Caller, choice: Parameters<typeof unmarkFiles>[1], reason?: string) =>
    Effect.flatMap(actorOf(by), (actor) => unmarkFiles(actor, choice, reason)),
  /** The marks on files, of an agent or tied to a task. */
  listMarks,
  /** What has been marked and unmarked since an agent last asked. */
  takeMarkUpdates,

  /** Notes what an agent is doing on the tasks that it holds. */
  think,
  /** Books money spent on a task and adds to its counters. Gives its totals. */
  logMetrics,
  /** The cost and the counters of some tasks, summed. */
  metricsOf,
  /** A task's statuses in order, and where its time went. */
  taskHistory,
  /** The latest changes of status in a period, and totals over all of them. */
  projectHistory,
  /** Counts, points, time and cost over all agent tasks. */
  projectTotals,
  /** Adds an entry to the feedback file. */
  giveFeedback,
  /** The feedback so far. */
  readFeedback,
})

export class AgentTools extends Context.Service<AgentTools, Effect.Success<typeof make>>()("snap/AgentTools") {}

/** What a server's request may use. */
export type RequestServices = Agents | AgentTools | Database | Project

/** Gives a function that runs one request on this database. `project` is read once for each, so edits count at once. */
export const makeRequestRunner = (project: Effect.Effect<Project["Service"]>) =>
  Effect.zipWith(
    Database,
    make,
    (database, tools) =>
      <A, E>(request: Effect.Effect<A, E, RequestServices>): Effect.Effect<A, E> =>
        request.pipe(
          provideAgents,
          Effect.provideService(AgentTools, tools),
          Effect.provideServiceEffect(Project, project),
          Effect.provideService(Database, database),
        ),
  )
