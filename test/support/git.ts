import { mkdirSync } from "node:fs"

/** Runs git without the developer's own settings, and gives its output. */
export const git = (cwd, ...args) => {
  const settings = ["user.name=Test", "user.email=test@example.invalid", "protocol.file.allow=always"]
  const { exitCode, stdout, stderr } = Bun.spawnSync(["git", ...settings.flatMap((one) => ["-c", one]), ...args], {
    cwd,
    env: { PATH: process.env.PATH, GIT_CONFIG_GLOBAL: "/dev/null", GIT_CONFIG_NOSYSTEM: "1" },
  })
  if (exitCode !== 0) throw new Error(`git ${args.join(" ")}: ${stderr}`)
  return stdout.toString().trim()
}

/** Makes a folder a repository, with one commit of whatever it holds. */
export const makeRepository = (folder, ...flags) => {
  mkdirSync(folder, { recursive: true })
  git(folder, "init", "-q", "-b", "main", ...flags)
  git(folder, "add", ".")
  git(folder, "commit", "-q", "--allow-empty", "-m", "Start")
  return folder
}

export const addWorktree = (repository, folder) => {
  git(repository, "worktree", "add", "-q", "--detach", folder, "main")
  return folder
}
