/** The guides that come with snap, which agents fetch when they need them. */

interface BundledSkill {
  readonly description: string
  readonly role: string
  readonly body: string
}

/** By name. */
export const bundledSkills: Readonly<Record<string, BundledSkill>> = {
  basics: {
    description: "Connect, plan, claim and finish tasks, alone or beside other agents",
    role: "foundation",
    body: `# Working the task graph

1. \`connect\` once, with tags for what you can do. Pass the \`worker_id\` to every later call.
2. \`claim_next\` takes the best ready task, with its notes and the results of the tasks before it. Pass \`wait\` instead of polling.
3. \`mark_file\` what you will edit. A warning names the agent that is already there; \`lock:NAME\` is exclusive.
4. Call \`thinking\` at each step. After a long silence your task returns to the queue, and your writes to it are refused.
5. \`update\` with \`status: "completed"\` and a \`result\` attachment (JSON), which the tasks after yours receive. If you cannot finish, attach an \`error\` and set \`failed\`, or set \`pending\` to give it back.
6. \`disconnect\` when you stop.

## Planning

\`create_tree\` adds a goal and its parts in one call; \`sibling_type: "follows"\` runs them in order. In \`link\`, \`from\` comes first: \`needs\` waits for its success, \`blocks\` for any end. A parent is never offered as ready, and completes after its children.

## Gates

\`check_gates\` says what a task must have before it moves on, and how to get it. Most want an attachment. Some want a code task to succeed: \`enqueue\` it with \`for_task\`.
`,
  },
  reporting: {
    description: "Report progress, time and cost",
    role: "reporting",
    body: `# Reporting

| Question | Ask |
|---|---|
| How far along is it? | the resource \`query://stats/summary\` |
| Who is doing what? | \`list_agents\`, and \`list_tasks\` with \`claimed\` |
| What is held up? | \`list_tasks\` with \`blocked\`, then \`scan\` with \`before: -1\` |
| What happened this week? | \`project_history\` with \`from\` |
| Where did one task's time go? | \`task_history\` |
| What did it cost? | \`get_metrics\` |

For anything else read \`get_schema\`, then \`query\`:

    SELECT status, COUNT(*), SUM(cost_usd) FROM tasks WHERE deleted_at IS NULL GROUP BY status

Lists are paged. While \`has_more\` is true, a count taken from them is too low.
`,
  },
  migration: {
    description: "Bring tasks in from another tracker or a to-do list",
    role: "migration",
    body: `# Bringing tasks in

A task-graph snapshot or database, and a \`.tasks.db\`, need no work from you: ask a person to run \`snap import FILE\`.

For any other source:

1. Give each task its key in the source as \`id\`. A second run then fails with ALREADY_EXISTS instead of adding doubles.
2. Add each epic with its parts in one \`create_tree\`, which is all or nothing.
3. \`link\` dependencies once every task exists, and read \`errors\` in the reply.
4. \`attach\` the source's address and comments as a \`note\`.
5. Leave finished work out, or claim and complete it, children first.
6. Compare counts with the source using \`query\`.
`,
  },
  repair: {
    description: "Find and clear what keeps tasks from moving",
    role: "repair",
    body: `# Repairing a graph

| Symptom | Cause | Remedy |
|---|---|---|
| Nothing is ready | \`get\` shows \`blocked_by\`, which includes what blocks a parent | finish the blocker, or \`unlink\` it |
| \`get\` shows \`withheld\` | a parent is blocked, failed or cancelled | reopen the parent, or \`relink\` the task |
| Blocked by a failed task | a \`needs\` edge waits for success | set the blocker to \`pending\` and do it again |
| Ready, but \`claim_next\` passes it over | its \`needed_tags\` or \`wanted_tags\`, or an assignee | connect with those tags, or change them |
| Only parents are left | parents are not offered | \`claim\` each by id, and complete it |
| Held by an agent that is gone | its lease has not run out yet | \`cleanup_stale\`, or \`claim\` with \`force\` |
| Under the wrong parent | | \`relink\` |
| A code task never starts | no engine knows it | ask a person to run \`snap worker\` |

Give a \`reason\` whenever you use \`force\`; it stays in the history.
`,
  },
}
