import { execSync } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { UsageError } from '../../../../decorators/usage-error';
import { messageOf } from '../../../core/errors';
import { OWN_FOLDER, ownManifest } from '../own-package';

const PACK_TIMEOUT_MS = 120_000;

/**
 * Packs this copy of Ravel for the new app to keep. A dependency on its folder would break when the npx cache
 * is cleared, and inside a Docker build. The scripts are removed first, since npm 10 runs `prepare` even when told not to.
 */
export function packOwnCopy(): { name: string; bytes: Buffer } {
  const manifest = { ...ownManifest(), scripts: undefined };
  const stage = fs.mkdtempSync(path.join(os.tmpdir(), 'ravel-pack-'));
  try {
    for (const name of [...(manifest.files ?? []), 'README.md', 'LICENSE']) {
      const from = path.join(OWN_FOLDER, name);
      if (fs.existsSync(from))
        fs.cpSync(from, path.join(stage, name), { recursive: true, dereference: true });
    }
    fs.writeFileSync(path.join(stage, 'package.json'), JSON.stringify(manifest, null, 2));
    // Windows needs a shell to find npm. That is safe here, because the command holds no input from the user.
    execSync('npm pack --pack-destination . --dry-run=false --workspaces=false --loglevel=error', {
      cwd: stage,
      stdio: ['ignore', 'ignore', 'pipe'],
      timeout: PACK_TIMEOUT_MS,
    });
    const name = `${manifest.name}-${manifest.version}.tgz`;
    return { name, bytes: fs.readFileSync(path.join(stage, name)) };
  } catch (cause) {
    throw new UsageError(
      'RAVEL_PACK_FAILED',
      `Can't pack ${OWN_FOLDER} for the new app. Check that npm is on the PATH. ${messageOf(cause).trim()}`,
      { cause },
    );
  } finally {
    fs.rmSync(stage, { recursive: true, force: true });
  }
}
