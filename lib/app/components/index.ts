export { Component } from './component';
export { Module } from './module';
export { Resource, Routes } from './routes';
