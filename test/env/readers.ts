// Readers for the two consumers that cannot run here, written from their documented rules.

/** `docker run --env-file`. */
export function readDockerFile(text: string) {
  const variables: Record<string, string> = {};
  for (const raw of text.replace(/^\uFEFF/, "").split("\n")) {
    if (Buffer.byteLength(raw) >= 65536) throw new Error("token too long");
    const line = raw.replace(/\r$/, "").trimStart();
    if (line === "" || line.startsWith("#")) continue;
    const name = line.split("=")[0]!;
    if (name === "" || /[ \t]/.test(name)) throw new Error(`invalid variable ${name}`);
    if (name !== line) variables[name] = line.slice(name.length + 1);
  }
  return variables;
}

/** `$GITHUB_ENV`, on Linux and macOS. */
export function readGithubFile(text: string) {
  const variables: Record<string, string> = {};
  const lines = text.split("\n");
  for (let at = 0; at < lines.length; at++) {
    if (lines[at] === "") continue;
    const [, name, sign, rest] = /^(.+?)(=|<<)(.*)$/s.exec(lines[at]!) ?? [];
    if (name === undefined) throw new Error(`Invalid format '${lines[at]}'`);
    let value = rest!;
    if (sign === "<<") {
      const end = lines.indexOf(value, at + 1);
      if (end < 0) throw new Error("Matching delimiter not found");
      value = lines.slice(at + 1, end).join("\n");
      at = end;
    }
    if (name.toUpperCase() !== "NODE_OPTIONS") variables[name] = value;
  }
  return variables;
}

/** What a job's log shows of its steps' output. It leaves out the encodings that the runner adds to a mask. */
export class JobLog {
  masks: string[] = [];
  /** The names of all workflow commands. */
  commands: string[] = [];
  text = "";

  add(output: string) {
    for (const line of output.split(/\r\n|[\r\n]/)) {
      const [, command, data] = /^\s*::([\w-]+)(?: .*?)?::(.*)$/s.exec(line) ?? [];
      if (command) this.commands.push(command);
      if (command === "add-mask") {
        const value = data!.replaceAll("%0D", "\r").replaceAll("%0A", "\n").replaceAll("%25", "%");
        this.masks.push(...[value, ...value.split(/[\r\n]/).map((part) => part.trim())].filter((each) => each.trim()));
        this.masks.sort((a, b) => b.length - a.length);
      } else if (line) this.text += `${this.masks.reduce((text, mask) => text.replaceAll(mask, "***"), line)}\n`;
    }
    return this;
  }
}
