/** Hints name the command that was run. Task numbers are a list's own, so any other could change another list's task. */
import { isUrl } from "../../tasks/database.ts"

/** How `snap task` was reached. */
export interface Invocation {
  /** What stood before the subcommand, such as `snap task` or `TASK_DB=side.db task`. */
  readonly program: string
  /** The database, if this program does not find it as `snap` would. */
  readonly db: string | undefined
  /** Whether the database was given with `--db`. */
  readonly isFlag: boolean
}

/** As a shell must be given it. A server's address may hold a password, and is not repeated. */
export const shellWord = (text: string): string => {
  if (isUrl(text)) return "URL"
  return /^[\w./:@+-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`
}

/** Rewrites the commands that a message quotes, so that they reach the same list. */
export const asInvoked = ({ program, db, isFlag }: Invocation, message: string): string => {
  const flag = db === undefined ? "" : ` --db=${shellWord(db)}`
  return message.replace(/"snap (task )?([^"]+)"/g, (_, task: string | undefined, rest: string) =>
    task === undefined ? `"snap ${rest}${flag}"` : `"${program} ${rest}${isFlag ? flag : ""}"`,
  )
}
