import { readFile } from 'node:fs/promises';
import path from 'node:path';
import { inject, Module, postinit, prelisten, transaction } from 'ravel';
import type { NewRow } from 'ravel/models';
import { hashPassword } from 'ravel/providers/local';
import Products from '../models/products';
import Users from '../models/users';

/** Fills an empty database, once, however many replicas start together. */
export default class Seed extends Module {
  @inject(Products) products!: Products;
  @inject(Users) users!: Users;
  #catalogue: NewRow<Products>[] = [];

  /** A broken file stops the start before any database is touched. */
  @postinit
  async readCatalogue() {
    this.#catalogue = JSON.parse(await readFile(path.join(this.app.cwd, 'catalogue.json'), 'utf8'));
  }

  @prelisten
  async prepare() {
    const admin = (await this.#findAdmin()) ?? (await this.fill().catch((error) => this.#lostRace(error)));
    // With no password there is no hash, and nobody can sign in as admin.
    const password = this.params.get<string | undefined>('admin password');
    await this.users.update(admin.id, { passwordHash: password ? await hashPassword(password) : null });
  }

  /** Names are unique, so only one replica gets past the first line. */
  @transaction
  async fill() {
    const admin = await this.users.create({ name: 'admin', role: 'admin' });
    await this.products.create(this.#catalogue);
    return admin;
  }

  #findAdmin() {
    return this.users.find({ name: 'admin' });
  }

  async #lostRace(error: unknown) {
    return (await this.#findAdmin()) ?? Promise.reject(error);
  }
}
